{{/* A StatefulSet's name may have 52 characters, since a label holds it with a hash. */}}
{{- define "plrud.name" -}}
{{- $name := contains "plrud" .Release.Name | ternary .Release.Name (print .Release.Name "-plrud") -}}
{{- $name | replace "." "-" | trunc 52 | trimSuffix "-" -}}
{{- end }}

{{/* cluster-name may have 64 characters. The hash keeps longer ones apart. */}}
{{- define "plrud.clusterName" -}}
{{- $name := print (include "plrud.name" .) "." .Release.Namespace -}}
{{- le (len $name) 64 | ternary $name (print (trunc 52 $name) "." (sha256sum $name | trunc 11)) -}}
{{- end }}

{{- define "plrud.domain" -}}
{{ include "plrud.name" . }}-pods.{{ .Release.Namespace }}.svc.{{ .Values.clusterDomain }}
{{- end }}

{{- define "plrud.secret" -}}
{{ .Values.auth.existingSecret | default (include "plrud.name" .) }}
{{- end }}

{{- define "plrud.selector" -}}
app.kubernetes.io/name: plrud
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{- define "plrud.labels" -}}
{{ include "plrud.selector" . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
{{- end }}

{{- define "plrud.metadata" -}}
name: {{ include "plrud.name" . }}
namespace: {{ .Release.Namespace | quote }}
labels: {{- include "plrud.labels" . | nindent 2 }}
{{- end }}

{{/* What no rolling update can change: old and new pods would each serve keys of their own. */}}
{{- define "plrud.fixed" -}}
mode={{ .Values.mode }}
{{- if eq .Values.mode "standalone" }} persistence={{ .Values.persistence.enabled }}
{{- else }} auth={{ .Values.auth.enabled }} tls={{ not (empty .Values.tls.existingSecret) }}
{{- end }}
{{- if eq .Values.mode "sentinel" }} primaryName={{ .Values.sentinel.primaryName }}{{ end }}
{{- end }}

{{- define "plrud.check" -}}
{{- $wanted := include "plrud.fixed" . }}
{{- $present := lookup "apps/v1" "StatefulSet" .Release.Namespace (include "plrud.name" .) }}
{{- $installed := dig "metadata" "annotations" "plrud/fixed" $wanted $present }}
{{- if ne $installed $wanted }}
{{- fail (printf "uninstall the release first, to go from '%s' to '%s'" $installed $wanted) }}
{{- end }}
{{- if and (eq .Values.mode "sentinel") (lt (int .Values.replicas) 3) }}
{{- fail "sentinel mode needs replicas of 3 or more, so that a majority outlives one pod" }}
{{- end }}
{{- if and (eq .Values.mode "cluster") (not .Values.etcd.endpoints) }}
{{- fail "cluster mode needs etcd.endpoints" }}
{{- end }}
{{- if and .Values.etcd.clientCertificate (not .Values.etcd.tlsSecret) }}
{{- fail "etcd.clientCertificate needs etcd.tlsSecret" }}
{{- end }}
{{- if and .Values.persistence.enabled (ne .Values.mode "standalone") }}
{{- fail "persistence is for standalone mode: a pod's saved keys go stale while the others serve" }}
{{- end }}
{{- end }}

{{/* The lines that open a port, for plrud and for Sentinel. Takes the context and the port. */}}
{{- define "plrud.listen" -}}
{{- $values := (first .).Values -}}
bind * -::*
{{- if $values.tls.existingSecret }}
port 0
tls-port {{ last . }}
tls-cert-file /tls/tls.crt
tls-key-file /tls/tls.key
tls-ca-cert-file /tls/ca.crt
tls-auth-clients {{ $values.tls.authClients | ternary "yes" "no" }}
tls-replication yes
{{- else }}
port {{ last . }}
{{- end }}
{{- end }}

{{/* What both containers have. It ends within the list of variables. */}}
{{- define "plrud.container" -}}
{{- $image := required "set image.repository to where you have pushed the image" .Values.image.repository -}}
image: {{ print $image ":" (.Values.image.tag | default .Chart.AppVersion) | quote }}
imagePullPolicy: {{ .Values.image.pullPolicy }}
securityContext: {{- toYaml .Values.securityContext | nindent 2 }}
workingDir: /data
volumeMounts:
  - {name: chart, mountPath: /chart, readOnly: true}
  - {name: run, mountPath: /run/plrud}
  - {name: data, mountPath: /data}
  {{- if .Values.tls.existingSecret }}
  - {name: tls, mountPath: /tls, readOnly: true}
  {{- end }}
  {{- if .Values.etcd.tlsSecret }}
  - {name: etcd-tls, mountPath: /etcd-tls, readOnly: true}
  {{- end }}
env:
  - {name: MODE, value: {{ .Values.mode }}}
  - {name: DOMAIN, value: {{ include "plrud.domain" . }}}
  - {name: POD_NAME, valueFrom: {fieldRef: {fieldPath: metadata.name}}}
  - {name: POD_IP, valueFrom: {fieldRef: {fieldPath: status.podIP}}}
  {{- if eq .Values.mode "sentinel" }}
  - {name: PODS, value: "{{ int .Values.replicas }}"}
  - {name: PRIMARY_NAME, value: {{ quote .Values.sentinel.primaryName }}}
  {{- end }}
  {{- if .Values.auth.enabled }}
  - name: PASSWORD
    valueFrom: {secretKeyRef: {name: {{ include "plrud.secret" . | quote }}, key: password}}
  - name: SECOND_PASSWORD
    valueFrom:
      secretKeyRef: {name: {{ include "plrud.secret" . | quote }}, key: second-password, optional: true}
  {{- end }}
{{- end }}
