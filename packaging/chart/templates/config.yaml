{{- define "rejuvd.toml" -}}
state_dir = "/var/lib/rejuvd"
metrics_address = "{{ .Values.metrics.host }}:{{ int .Values.metrics.port }}"
max_parallel_restarts = {{ int .Values.maxParallelRestarts }}

[kubernetes]
discover = true
{{- with .Values.namespaces }}
namespaces = {{ toStrings . | toJson }}
{{- end }}
lease = "{{ include "rejuvd.name" . }}"
verify_kubelets = {{ .Values.verifyKubelets }}

{{ .Values.config }}
{{ end -}}

# A Secret, since a webhook's URL is one. A running rejuvd notices a change.
apiVersion: v1
kind: Secret
metadata:
  name: {{ include "rejuvd.name" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "rejuvd.labels" . | nindent 4 }}
data:
  rejuvd.toml: {{ include "rejuvd.toml" . | b64enc }}
  {{- with .Values.caBundle }}
  ca.pem: {{ b64enc . }}
  {{- end }}
