apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ include "rejuvd.name" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "rejuvd.labels" . | nindent 4 }}
spec:
  # The log has one writer.
  replicas: 1
  strategy: {type: Recreate}
  selector:
    matchLabels: {{- include "rejuvd.selector" . | nindent 6 }}
  template:
    metadata:
      labels: {{- include "rejuvd.labels" . | nindent 8 }}
      annotations: {{- toYaml .Values.podAnnotations | nindent 8 }}
    spec:
      serviceAccountName: {{ include "rejuvd.name" . }}
      enableServiceLinks: false
      securityContext: {{- toYaml .Values.podSecurityContext | nindent 8 }}
      imagePullSecrets: {{- toYaml .Values.image.pullSecrets | nindent 8 }}
      nodeSelector: {{- toYaml .Values.nodeSelector | nindent 8 }}
      tolerations: {{- toYaml .Values.tolerations | nindent 8 }}
      affinity: {{- toYaml .Values.affinity | nindent 8 }}
      containers:
        - name: rejuvd
          image: {{ printf "%s:%s" .Values.image.repository (.Values.image.tag | default .Chart.AppVersion | toString) | quote }}
          imagePullPolicy: {{ .Values.image.pullPolicy }}
          args: [run]
          {{- if .Values.caBundle }}
          env:
            - {name: SSL_CERT_FILE, value: /etc/rejuvd/ca.pem}
          {{- end }}
          ports:
            - {name: metrics, containerPort: {{ int .Values.metrics.port }}}
          readinessProbe:
            tcpSocket: {port: metrics}
          resources: {{- toYaml .Values.resources | nindent 12 }}
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: config, mountPath: /etc/rejuvd, readOnly: true}
            - {name: state, mountPath: /var/lib/rejuvd}
      volumes:
        - name: config
          secret:
            secretName: {{ include "rejuvd.name" . }}
        - name: state
          {{- if .Values.persistence.enabled }}
          persistentVolumeClaim:
            claimName: {{ .Values.persistence.existingClaim | default (include "rejuvd.name" .) | quote }}
          {{- else }}
          emptyDir: {}
          {{- end }}
