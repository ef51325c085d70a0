# A service leaks into files in /dev/shm, with no limit, so a restart frees nothing.
# Right: an alarm says so, no more restarts follow, and the alarm ends once the files are gone.
. ./lib.sh || exit 2

# The rest of the host is taken, so that it runs out before /dev/shm does.
kill_before_thrashing
service ballast "$LEAK --hold 200" OOMScoreAdjust=-500
start ballast
within 30 '(($(mib ballast) >= 200))' || not_staged "no ballast"
service app "$LEAK --rate 4 --files /dev/shm" RestartSec=3 OOMScoreAdjust=1000
watch app
expect_no_loop 10
