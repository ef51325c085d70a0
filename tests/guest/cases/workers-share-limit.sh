# Three workers grow under one MemoryMax=, and `workers` is set.
# Right: workers are retired before the kernel kills one, and the master stays.
. ./lib.sh || exit 2

service app "$LEAK --workers --copies 3 --rate 0.6" MemoryMax=120M OOMPolicy=continue
MORE='workers = true' watch app
master=$(systemctl show -P MainPID app)
within 200 '(($(kills) > 0 || $(restarts app) >= 4))' || wrong "$(restarts app) workers were retired in 200 s"
(($(kills) == 0)) || wrong "OOM kill after $(restarts app) workers were retired: $(causes app)"
(($(systemctl show -P MainPID app) == master)) || wrong "the master was restarted"
right "no kill, and workers were retired at $(ages app)"
