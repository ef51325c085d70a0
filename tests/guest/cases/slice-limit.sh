# Two services leak alike in a slice with a MemoryMax=, beside a steady one.
# Right: the two are restarted in time, and in turn, since one restart makes room for both.
. ./lib.sh || exit 2

slice web MemoryMax=220M
service one "$LEAK --rate 3" Slice=web.slice
service two "$LEAK --rate 3" Slice=web.slice
service steady "$LEAK --hold 30" Slice=web.slice
watch one two steady
within 120 '(($(kills) > 0 || $(restarts one) + $(restarts two) >= 3))' || wrong "too few restarts in 120 s"
(($(kills) == 0)) || wrong "an OOM kill: $(causes one) $(causes two) $(causes steady)"
expect_left_alone steady
gap=$(rejuvd log --json | jq -s 'map(select(.event == "rejuvenated").monotonic_s) | [.[1] - .[0], .[2] - .[1]] | min | round')
((gap >= 8)) || wrong "two restarts came $gap s apart"
right "restarts at $(ages one) and at $(ages two), at least $gap s apart"
