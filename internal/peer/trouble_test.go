package peer

import (
	"testing"
	"testing/synctest"
	"time"
)

func TestHeartbeatsAreHeldBackWhileOnlyTheDataKeepsFailing(t *testing.T) {
	bubble(t, func(t *testing.T, _ *pipes, a, b *broker) {
		// The receiver hangs up on garbage.
		breakData := func() {
			a.Send(2, packet{data: "garbage"})
			synctest.Wait()
		}
		beat := func(text string) { a.Send(2, packet{true, text}) }

		breakData()
		beat("after one failure")
		b.expectNow(t, "1: after one failure")

		time.Sleep(maxTroubleGap + time.Second)
		breakData()
		beat("after another, much later")
		b.expectNow(t, "1: after another, much later")

		time.Sleep(5 * time.Second)
		breakData()
		beat("held back")
		time.Sleep(muteTime)
		beat("tried again")
		b.expectNow(t, "1: tried again")
		if n := a.logged("data does not reach a peer"); n != 1 {
			t.Errorf("%d warnings", n)
		}
	})
}
