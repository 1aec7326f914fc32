apiVersion: v1
kind: ConfigMap
metadata: {{- include "plrud.metadata" . | nindent 2 }}
data:
  pod: | {{- .Files.Get "files/pod" | nindent 4 }}
  plrud.conf: |
    {{- include "plrud.listen" (list . 6379) | nindent 4 }}
    protected-mode private
    metrics-port 9121
    dir /data
    {{- if .Values.persistence.enabled }}
    snapshot-file /data/snapshot
    {{- end }}
    {{- if eq .Values.mode "cluster" }}
    cluster-enabled yes
    cluster-name {{ include "plrud.clusterName" . }}
    cluster-etcd {{ join "," .Values.etcd.endpoints }}
    shutdown-timeout {{ sub .Values.terminationGracePeriodSeconds 10 }}
    {{- if .Values.tls.existingSecret }}
    cluster-preferred-endpoint-type hostname
    {{- end }}
    {{- if .Values.etcd.tlsSecret }}
    cluster-etcd-ca-cert-file /etcd-tls/ca.crt
    {{- end }}
    {{- if .Values.etcd.clientCertificate }}
    cluster-etcd-cert-file /etcd-tls/tls.crt
    cluster-etcd-key-file /etcd-tls/tls.key
    {{- end }}
    {{- end }}
    {{- .Values.config | nindent 4 }}
  {{- if eq .Values.mode "sentinel" }}
  sentinel.conf: |
    {{- include "plrud.listen" (list . 26379) | nindent 4 }}
    protected-mode no
    sentinel resolve-hostnames yes
    sentinel announce-hostnames yes
    sentinel down-after-milliseconds {{ .Values.sentinel.primaryName }} {{ int .Values.sentinel.downAfterMilliseconds }}
    sentinel failover-timeout {{ .Values.sentinel.primaryName }} 10000
  {{- end }}
