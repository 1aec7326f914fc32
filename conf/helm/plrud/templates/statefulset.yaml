{{- include "plrud.check" . -}}
apiVersion: apps/v1
kind: StatefulSet
metadata: {{- include "plrud.metadata" . | nindent 2 }}
  annotations:
    plrud/fixed: {{ include "plrud.fixed" . | quote }}
spec:
  replicas: {{ eq .Values.mode "standalone" | ternary 1 (int .Values.replicas) }}
  serviceName: {{ include "plrud.name" . }}-pods
  # A pod may need the others to become ready. An update still replaces one at a time.
  podManagementPolicy: Parallel
  selector:
    matchLabels: {{- include "plrud.selector" . | nindent 6 }}
  template:
    metadata:
      labels: {{- include "plrud.selector" . | nindent 8 }}
        {{- with .Values.podLabels }}{{ toYaml . | nindent 8 }}{{ end }}
      annotations:
        checksum/config: {{ include (print .Template.BasePath "/configmap.yaml") . | sha256sum }}
        {{- with .Values.podAnnotations }}{{ toYaml . | nindent 8 }}{{ end }}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false  # Their variables would pass for options.
      terminationGracePeriodSeconds: {{ int .Values.terminationGracePeriodSeconds }}
      securityContext: {{- toYaml .Values.podSecurityContext | nindent 8 }}
      imagePullSecrets: {{- toYaml .Values.image.pullSecrets | nindent 8 }}
      {{- range $key, $value := pick .Values "priorityClassName" "nodeSelector" "tolerations" "topologySpreadConstraints" "affinity" }}
      {{- if $value }}
      {{ $key }}: {{- toYaml $value | nindent 8 }}
      {{- end }}
      {{- end }}
      {{- if not .Values.affinity }}
      affinity:
        podAntiAffinity:
          preferredDuringSchedulingIgnoredDuringExecution:
            - weight: 100
              podAffinityTerm:
                topologyKey: kubernetes.io/hostname
                labelSelector:
                  matchLabels: {{- include "plrud.selector" . | nindent 20 }}
      {{- end }}
      containers:
        - name: plrud
          command: [bash, /chart/pod, start-plrud]
          {{- include "plrud.container" . | nindent 10 }}
            - {name: MEMORY_LIMIT, valueFrom: {resourceFieldRef: {resource: limits.memory}}}
            - {name: MEMORY_PERCENT, value: "{{ int .Values.maxmemoryPercent }}"}
            {{- with .Values.etcd.authSecret }}
            - name: PLRUD_CLUSTER_ETCD_USER
              valueFrom: {secretKeyRef: {name: {{ quote . }}, key: username}}
            - name: PLRUD_CLUSTER_ETCD_PASSWORD
              valueFrom: {secretKeyRef: {name: {{ quote . }}, key: password}}
            {{- end }}
          resources: {{- toYaml .Values.resources | nindent 12 }}
          ports:
            - {name: redis, containerPort: 6379}
            - {name: metrics, containerPort: 9121}
          # The probes run in the pod, since protected mode refuses a kubelet with a public address.
          startupProbe:
            exec: {command: [bash, /chart/pod, get, /healthz]}
            periodSeconds: 2
            timeoutSeconds: 5
            failureThreshold: 150
          # Both are patient, since one slow command holds up its worker, and a kill empties the pod.
          livenessProbe:
            exec: {command: [bash, /chart/pod, get, /healthz]}
            periodSeconds: 15
            timeoutSeconds: 10
            failureThreshold: 8
          readinessProbe:
            exec: {command: [bash, /chart/pod, get, /readyz]}
            periodSeconds: 3
            timeoutSeconds: 15
            failureThreshold: 3
        {{- if eq .Values.mode "sentinel" }}
          lifecycle:
            preStop:
              exec:
                command: [bash, /chart/pod, hand-over, "{{ sub .Values.terminationGracePeriodSeconds 40 }}"]
        - name: sentinel
          command: [bash, /chart/pod, start-sentinel]
          {{- include "plrud.container" . | nindent 10 }}
          resources: {{- toYaml .Values.sentinel.resources | nindent 12 }}
          ports:
            - {name: sentinel, containerPort: 26379}
          startupProbe:
            exec: {command: [bash, /chart/pod, ping-sentinel]}
            periodSeconds: 2
            timeoutSeconds: 5
            failureThreshold: 150
          livenessProbe:
            exec: {command: [bash, /chart/pod, ping-sentinel]}
            periodSeconds: 15
            timeoutSeconds: 5
            failureThreshold: 4
        {{- end }}
      volumes:
        - {name: chart, configMap: {name: {{ include "plrud.name" . }}}}
        - {name: run, emptyDir: {medium: Memory}}  # Its files hold the password.
        {{- if not .Values.persistence.enabled }}
        - {name: data, emptyDir: {}}
        {{- end }}
        {{- with .Values.tls.existingSecret }}
        - {name: tls, secret: {secretName: {{ quote . }}, defaultMode: 288}}  # 0440
        {{- end }}
        {{- with .Values.etcd.tlsSecret }}
        - {name: etcd-tls, secret: {secretName: {{ quote . }}, defaultMode: 288}}
        {{- end }}
  {{- if .Values.persistence.enabled }}
  # A later release of the same name must not serve this one's old values.
  persistentVolumeClaimRetentionPolicy: {whenDeleted: Delete}
  volumeClaimTemplates:
    - apiVersion: v1
      kind: PersistentVolumeClaim
      metadata: {name: data}
      spec:
        accessModes: [ReadWriteOnce]
        resources: {requests: {storage: {{ .Values.persistence.size }}}}
        {{- with .Values.persistence.storageClass }}
        storageClassName: {{ quote . }}
        {{- end }}
  {{- end }}
