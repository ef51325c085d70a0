# A service that ignores SIGTERM leaks up to its MemoryHigh= and stalls, and `forecast` is at its default.
# Right: the stall is logged as a failure and the run is replaced. The next run is restarted before it stalls.
. ./lib.sh || exit 2

service app "$LEAK --rate 3 --deaf" MemoryHigh=80M
FORECAST='' watch app
within 60 'grep -qs "^high [1-9]" /sys/fs/cgroup/system.slice/app.service/memory.events' || not_staged "never throttled"
throttled=$SECONDS
within 45 '(($(replacements app) > 0))' || wrong "stalled at $(mib app) MiB for 45 s, and not replaced"
took=$((SECONDS - throttled))
[[ $(causes app) = "oom: stalled"* ]] || wrong "it was logged as $(causes app)"
within 70 '(($(restarts app) > 0))' || wrong "no planned restart followed: $(status app .decision.reason)"
(($(replacements app) == 1)) || wrong "it stalled again"
right "replaced $took s after the first throttling, then a planned restart at $(ages app)"
