# kubectl apply -k docker/kubernetes; see docs/deployment.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [agent.yaml]
images:
  - name: pairwatch
    newName: registry.example/pairwatch  # where you pushed docker/Dockerfile's image
    newTag: 0.1.0
# The name gets a hash of the content, so a changed config rolls the replicas.
configMapGenerator:
  - name: pairwatch
    files: [pairwatch.toml]
