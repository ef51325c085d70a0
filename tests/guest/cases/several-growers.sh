# Three services share the host, with no limits. One leaks fast, one slowly, and one is steady.
# Right: only the fast one is restarted, in time.
. ./lib.sh || exit 2

kill_before_thrashing
service fast "$LEAK --rate 6"
service slow "$LEAK --rate 0.4"
service steady "$LEAK --hold 50"
watch fast slow steady
expect_restarts_in_time fast
(($(restarts slow) == 0)) || wrong "the slow one was restarted too, at $(ages slow)"
expect_left_alone steady
right "only the fast one was restarted, at $(ages fast)"
