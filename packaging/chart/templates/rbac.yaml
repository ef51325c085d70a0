{{- define "rejuvd.rules.workloads" -}}
- apiGroups: [apps]
  resources: [deployments, statefulsets, daemonsets, replicasets]
  verbs: [list, watch]
- apiGroups: [""]
  resources: [pods]
  verbs: [list, watch]
- apiGroups: [""]
  resources: [pods/eviction]
  verbs: [create]
# A kubelet's events are the only sign of a failed liveness probe.
- apiGroups: [""]
  resources: [events]
  verbs: [list, watch, create]
- apiGroups: [metrics.k8s.io]
  resources: [pods]
  verbs: [list]
{{- if .Values.rbac.surge }}
- apiGroups: [apps]
  resources: [deployments]
  verbs: [patch]
{{- end }}
{{- end -}}

{{- define "rejuvd.rules.kubelets" -}}
- apiGroups: [""]
  resources: [nodes, nodes/stats]
  verbs: [get]
{{- end -}}

{{- define "rejuvd.rules.lease" -}}
- apiGroups: [coordination.k8s.io]
  resources: [leases]
  resourceNames: [{{ include "rejuvd.name" . }}]
  verbs: [get, update]
# RBAC cannot limit `create` to a name.
- apiGroups: [coordination.k8s.io]
  resources: [leases]
  verbs: [create]
{{- end -}}

apiVersion: v1
kind: ServiceAccount
metadata:
  name: {{ include "rejuvd.name" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "rejuvd.labels" . | nindent 4 }}
{{ include "rejuvd.role" (dict "root" . "name" "lease" "namespace" .Release.Namespace) }}
{{- range .Values.namespaces | default (list "") | toStrings | uniq }}
{{ include "rejuvd.role" (dict "root" $ "name" "workloads" "namespace" .) }}
{{- end }}
{{- if .Values.rbac.kubelets }}
{{ include "rejuvd.role" (dict "root" . "name" "kubelets" "namespace" "") }}
{{- end }}
