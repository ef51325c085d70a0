apiVersion: v2
name: rejuvd
description: Restarts aging pods at the age that costs least, before the kernel kills them
type: application
version: 0.2.0
appVersion: 0.2.0
kubeVersion: ">=1.25.0-0"
keywords: [rejuvenation, memory-leak, oom, eviction]
