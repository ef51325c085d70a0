# A master's worker outgrows the unit's MemoryMax= and is killed. With OOMPolicy=continue the master
# replaces it and the unit stays active. `forecast` is at its default.
# Right: the kill shows in the log and in `status`, and the service is restarted before the next one.
. ./lib.sh || exit 2

service app "$LEAK --workers --rate 4" MemoryMax=100M OOMPolicy=continue
FORECAST='' watch app
within 60 '(($(kills) > 0))' || not_staged "no worker was killed"
within 15 '[ "$(status app .lost_workers.kind)" = oom ]' || wrong "status shows $(status app .lost_workers)"
within 60 '(($(kills) > 1 || $(restarts app) > 0))' || wrong "no restart followed"
(($(kills) == 1)) || wrong "another worker was killed, with no restart before it"
(($(status app .lost_workers.count) == 1)) || wrong "one kill was counted $(status app .lost_workers.count) times"
right "$(status app .lost_workers.cause), then a planned restart at $(ages app)"
