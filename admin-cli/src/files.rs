//! Files that a command writes.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use anyhow::{Context, Result};
use dbam_bigraph::Bigraph;
use dbam_language::Outline;
use dbam_schemas::record::Definition;
use tempfile::NamedTempFile;

use crate::terminal::{Progress, Usage};

/// Finds out before the work, not after it, that a result would have nowhere to go or would destroy another
/// file of the same command.
pub fn check_destinations<'a>(
    input: Option<&Path>,
    outputs: impl IntoIterator<Item = Option<&'a Path>>,
) -> Result<()> {
    let mut taken: Vec<_> = input.map(resolved).into_iter().collect();
    for path in outputs.into_iter().flatten() {
        let check = || match is_replaceable(path) {
            true => draft_beside(path).map(drop),
            false if path.is_dir() => Err(io::ErrorKind::IsADirectory.into()),
            false => Ok(()),
        };
        check().with_context(|| cannot_write(path))?;
        let resolved = resolved(path);
        if taken.contains(&resolved) && is_replaceable(&resolved) {
            return Err(Usage(format!("{} is named twice, and would be overwritten", path.display())).into());
        }
        taken.push(resolved);
    }
    Ok(())
}

/// Writes a file whole or not at all, so that a failure leaves what was there.
pub fn save(path: &Path, write: impl FnOnce(&mut BufWriter<&File>) -> io::Result<()>) -> Result<()> {
    let fill = |file: &File| {
        let mut out = BufWriter::new(file);
        write(&mut out)?;
        out.flush()
    };
    let save = || {
        if !is_replaceable(path) {
            return fill(&File::create(path)?);
        }
        let draft = draft_beside(path)?;
        if let Ok(existing) = fs::metadata(path) {
            draft.as_file().set_permissions(existing.permissions())?;
        }
        fill(draft.as_file())?;
        draft.persist(path).map(drop).map_err(|failure| failure.error)
    };
    save().with_context(|| cannot_write(path))
}

/// Opens a file that grows while the work goes on.
pub fn create(path: &Path) -> Result<File> {
    File::create(path).with_context(|| cannot_write(path))
}

pub fn cannot_write(path: &Path) -> String {
    format!("cannot write {}", path.display())
}

/// A link, a pipe or a device is written through, never replaced.
fn is_replaceable(path: &Path) -> bool {
    fs::symlink_metadata(path).map_or(true, |existing| existing.is_file())
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

fn resolved(path: &Path) -> PathBuf {
    let in_folder =
        |_| folder_of(path).canonicalize().map(|folder| folder.join(path.file_name().unwrap_or_default()));
    path.canonicalize().or_else(in_folder).unwrap_or_else(|_| path.to_owned())
}

fn draft_beside(path: &Path) -> io::Result<NamedTempFile> {
    let draft = tempfile::Builder::new()
        .prefix(".dbam-")
        .permissions(fs::Permissions::from_mode(0o666))
        .tempfile_in(folder_of(path));
    // The full error would name the draft, which the user never asked for.
    draft.map_err(|error| match error.kind() {
        io::ErrorKind::NotFound => io::Error::new(error.kind(), "its folder does not exist"),
        kind => kind.into(),
    })
}

pub fn has_extension(path: &Path, extension: &str) -> bool {
    path.extension().is_some_and(|found| found.eq_ignore_ascii_case(extension))
}

/// The value of `--out`: a state as a whole `.big` model, or as BigraphER's `.json`.
#[derive(Clone)]
pub struct StateFile(PathBuf);

impl FromStr for StateFile {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let path = PathBuf::from(text);
        let is_known = has_extension(&path, "big") || has_extension(&path, "json");
        is_known.then_some(Self(path)).ok_or("the name must end in .big or .json")
    }
}

impl StateFile {
    pub fn path(&self) -> &Path {
        &self.0
    }

    pub fn save(&self, definition: &Definition, state: &Bigraph) -> Result<()> {
        let _progress = Progress::start("Writing the state");
        let signature = &definition.system.signature;
        if has_extension(&self.0, "json") {
            return save(&self.0, |out| dbam_language::write_json(signature, state, out));
        }
        let outline = Outline::from(definition.outline.clone());
        save(&self.0, |out| outline.write_big(signature, state, out))
    }
}
