image:
  # Where you have pushed the image that packaging/build-image builds.
  repository: rejuvd
  # The default is the chart's appVersion.
  tag: ""
  pullPolicy: IfNotPresent
  pullSecrets: []

# The only namespaces in which rejuvd looks and acts. With none, it gets the whole cluster.
namespaces: []

rbac:
  # Lets it read each node and its kubelet's statistics. That takes a ClusterRole, even with
  # `namespaces`. Without it, memory comes from the metrics API.
  kubelets: true
  # Lets it patch Deployments, which is how one with a single replica is restarted with no gap.
  # Whoever may patch a Deployment may run anything in its namespace.
  surge: true

# Set this to false if the kubelets sign their own certificates, and there is no metrics-server.
# Whoever can pose as a kubelet then gets rejuvd's token.
verifyKubelets: true

# How many pods may be restarted at once in all workloads together.
maxParallelRestarts: 10

# More tables for rejuvd.toml, such as [defaults] or [process.NAME]. It is kept in a Secret.
config: ""

# PEM certificates to trust, for a webhook over HTTPS. The image has none of its own.
caBundle: ""

# The volume for the event log, which holds all that rejuvd has learned.
persistence:
  # With false, it forgets everything whenever its pod is replaced.
  enabled: true
  existingClaim: ""
  # The default is the cluster's.
  storageClass: ""
  size: 2Gi

metrics:
  # Write "[::]" in a cluster without IPv4.
  host: 0.0.0.0
  port: 9477

resources:
  requests: {cpu: 20m, memory: 64Mi}
  limits: {memory: 512Mi}

# On OpenShift, set the three ids to null.
podSecurityContext:
  runAsNonRoot: true
  runAsUser: 65532
  runAsGroup: 65532
  fsGroup: 65532
  fsGroupChangePolicy: OnRootMismatch
  seccompProfile: {type: RuntimeDefault}

podAnnotations: {}
nodeSelector: {kubernetes.io/os: linux}
tolerations: []
affinity: {}
