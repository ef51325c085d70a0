{{- define "rejuvd.name" -}}
{{- ternary .Release.Name (printf "%s-rejuvd" .Release.Name) (contains "rejuvd" .Release.Name) -}}
{{- end -}}

{{/* For what lies outside the release's namespace, where another release may have the same name. */}}
{{- define "rejuvd.roleName" -}}
{{ include "rejuvd.name" . }}:{{ .Release.Namespace }}
{{- end -}}

{{- define "rejuvd.selector" -}}
app.kubernetes.io/name: rejuvd
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end -}}

{{- define "rejuvd.labels" -}}
{{ include "rejuvd.selector" . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
{{- end -}}

{{/* A role and its binding. With no namespace, they are for the whole cluster. */}}
{{- define "rejuvd.role" -}}
{{- $kind := ternary "ClusterRole" "Role" (empty .namespace) }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $kind }}
metadata:
  name: {{ printf "%s:%s" (include "rejuvd.roleName" .root) .name | quote }}
  {{- with .namespace }}
  namespace: {{ . | quote }}
  {{- end }}
  labels: {{- include "rejuvd.labels" .root | nindent 4 }}
rules: {{- include (printf "rejuvd.rules.%s" .name) .root | nindent 2 }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $kind }}Binding
metadata:
  name: {{ printf "%s:%s" (include "rejuvd.roleName" .root) .name | quote }}
  {{- with .namespace }}
  namespace: {{ . | quote }}
  {{- end }}
  labels: {{- include "rejuvd.labels" .root | nindent 4 }}
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: {{ $kind }}
  name: {{ printf "%s:%s" (include "rejuvd.roleName" .root) .name | quote }}
subjects:
  - kind: ServiceAccount
    name: {{ include "rejuvd.name" .root }}
    namespace: {{ .root.Release.Namespace | quote }}
{{ end -}}
