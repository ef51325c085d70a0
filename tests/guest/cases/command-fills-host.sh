# A command with no limit fills the host, and `forecast` is at its default.
# Right: the first kill counts as its aging, and the next run is restarted in time.
. ./lib.sh || exit 2

kill_before_thrashing
FORECAST='' MORE="[process.app]
command = ['/bin/sh', '-c', 'exec $LEAK --rate 8']" watch
within 200 '(($(kills) > 1 || $(restarts app) > 0))' || wrong "no restart after $(kills) OOM kills"
[[ $(causes app) = oom:* ]] || wrong "the kill was logged as $(causes app)"
(($(kills) == 1)) || wrong "killed twice: $(causes app)"
right "$(causes app), then a planned restart at $(ages app)"
