# A service leaks into files in /dev/shm, under its slice's MemoryMax=, so a restart frees nothing.
# Right: an alarm says so, no more restarts follow, and the alarm ends once the files are gone.
. ./lib.sh || exit 2

slice web MemoryMax=100M
service app "$LEAK --rate 3 --files /dev/shm" Slice=web.slice RestartSec=3
watch app
expect_no_loop 20
