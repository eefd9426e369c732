# The one place that names the images. Add `newName` to take one from your registry.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
images:
  - name: dbam
    newTag: 0.1.0
  - name: nats
    newTag: 2.15.1
