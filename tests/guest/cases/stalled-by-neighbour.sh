# An unwatched program fills a slice up to its MemoryHigh=, so a watched service in it stalls too.
# Right: the service is left alone, since a new run would stall as well.
. ./lib.sh || exit 2

slice web MemoryHigh=120M
service app "$LEAK --hold 20 --rate 0.4" Slice=web.slice
service hog "$LEAK --rate 10" Slice=web.slice
watch app
sleep 10
start hog
stalled() { awk -F= '/^full/ { print int($NF / 1e6) }' /sys/fs/cgroup/web.slice/app.service/memory.pressure; }
within 150 '(($(stalled) >= 45 || $(replacements app) > 0))' || not_staged "it stalled for only $(stalled) s"
expect_left_alone app
right "left alone through $(stalled) s of stall"
