# A service leaks into files in /dev/shm, under its own MemoryMax=, so a restart frees nothing.
# Right: an alarm says so, no more restarts follow, and the alarm ends once the files are gone.
. ./lib.sh || exit 2

service app "$LEAK --rate 3 --files /dev/shm" MemoryMax=80M
watch app
expect_no_loop 40
