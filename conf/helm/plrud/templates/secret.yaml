{{- /* existingSecret may name the Secret that the chart has made. If left out, it would be deleted. */}}
{{- $present := lookup "v1" "Secret" .Release.Namespace (include "plrud.name" .) }}
{{- $isOurs := eq (dig "metadata" "annotations" "meta.helm.sh/release-name" "" $present) .Release.Name }}
{{- $isUsed := and .Values.auth.enabled (eq (include "plrud.secret" .) (include "plrud.name" .)) }}
{{- if and $isUsed (or $isOurs (not .Values.auth.existingSecret)) }}
apiVersion: v1
kind: Secret
metadata: {{- include "plrud.metadata" . | nindent 2 }}
data:
  password: {{ dig "data" "password" (randAlphaNum 32 | b64enc) $present | quote }}
{{- end }}
