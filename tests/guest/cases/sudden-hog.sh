# A big, steady command is killed when an unwatched program fills the host between two samples.
# Right: the log, `status` and `explain` say that this was not its aging.
. ./lib.sh || exit 2

kill_before_thrashing
service hog "$LEAK --hold 230" Restart=no OOMScoreAdjust=-500
EVERY=30s MORE="[process.app]
command = ['/bin/sh', '-c', '[ ! -e /run/hog-came ] || exec sleep 600; exec $LEAK --hold 230']" watch
sleep 33
touch /run/hog-came
start hog
within 60 '[ -n "$(causes app)" ]' || not_staged "the command was not killed"
rm /run/hog-came
systemctl stop hog
[[ $(causes app) = starved:* ]] || wrong "it was logged as $(causes app)"
for command in status explain; do
  rejuvd $command app | tr -s '\n ' ' ' | grep -q 'other processes had used up' || wrong "\`$command\` does not say so"
done
right "$(causes app)"
