# A watched service leaks a little, while an unwatched program fills the host again and again.
# Right: the service is left alone.
. ./lib.sh || exit 2

kill_before_thrashing
service app "$LEAK --rate 0.5"
service hog "$LEAK --rate 12" OOMScoreAdjust=1000
watch app
sleep 10
start hog
within 150 '(($(kills) >= 2))' || not_staged "the hog was killed only $(kills) times"
expect_left_alone app
right "left alone at $(mib app) MiB, while the hog was killed twice"
