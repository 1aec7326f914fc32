# standalone: one server. sentinel: a primary and its replicas. cluster: the keys are divided among
# the pods, which needs etcd. docs/kubernetes.md compares them.
mode: standalone

# The number of pods, except in standalone mode. Sentinel needs at least 3.
replicas: 3

image:
  repository: ""  # Required: where you have pushed the image.
  tag: ""         # By default, the chart's appVersion.
  pullPolicy: IfNotPresent
  pullSecrets: []

# A cache fills its memory, so it requests the limit, as Kubernetes has it do by default.
# Without a CPU limit, plrud starts a thread for each CPU of the node, unless `config` sets threads.
resources:
  requests: {cpu: 500m}
  limits: {memory: 1Gi}

# maxmemory, as a share of the memory limit. The rest is for the kernel's socket buffers and probes.
maxmemoryPercent: 75

# More lines of plrud.conf. They go in a ConfigMap, so give users' passwords as hashes.
config: ""

auth:
  enabled: true
  # A Secret with the key `password`. Without one, the chart makes a password once, and keeps it.
  existingSecret: ""

tls:
  # A Secret with tls.crt, tls.key and ca.crt. With it, every port but that of the metrics uses TLS.
  existingSecret: ""
  authClients: false  # Whether clients must show a certificate.

# A volume on which a standalone server keeps its cache over a clean stop.
persistence:
  enabled: false
  size: 2Gi  # At least the memory limit, or a full cache is not saved.
  storageClass: ""

sentinel:
  primaryName: plrud
  downAfterMilliseconds: 3000
  resources:
    requests: {cpu: 50m}
    limits: {memory: 64Mi}

etcd:
  endpoints: []   # URLs, such as http://etcd.default.svc:2379
  authSecret: ""  # A Secret with username and password.
  tlsSecret: ""   # A Secret with ca.crt,
  clientCertificate: false  # and, if this is true, with tls.crt and tls.key.

# Both need the Prometheus Operator. The rules cover every release, so enable them in only one.
metrics:
  serviceMonitor: false
  prometheusRule: false
  labels: {}  # By which your Prometheus selects them.

# The time for handing over, or for saving the cache.
terminationGracePeriodSeconds: 120

clusterDomain: cluster.local
podAnnotations: {}
podLabels: {}
priorityClassName: ""
nodeSelector: {}
tolerations: []
topologySpreadConstraints: []
affinity: {}  # By default, the pods prefer different nodes.

podSecurityContext:
  runAsNonRoot: true
  runAsUser: 999
  runAsGroup: 999
  fsGroup: 999
  seccompProfile: {type: RuntimeDefault}

securityContext:
  readOnlyRootFilesystem: true
  allowPrivilegeEscalation: false
  capabilities: {drop: [ALL]}
