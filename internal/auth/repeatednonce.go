package auth

import (
	"crypto/hmac"
	"crypto/subtle"
	"encoding/base64"
	"strings"
)

// finishWithRepeatedNonce checks a last SCRAM message that has the client's nonce once more
// in front of the joint one, and returns the reply. Kafka 3 takes that, so clients that send
// it are widely deployed, and the SCRAM library does not. It gives nothing away: the proof
// still covers the broker's fresh nonce.
func (e *Exchange) finishWithRepeatedNonce(final string) (reply string, ok bool) {
	// The library has parsed the first two messages.
	first := strings.SplitN(e.clientFirst, ",", 3)
	_, own, _ := strings.Cut(first[2], ",r=")
	own, _, _ = strings.Cut(own, ",")
	joint, _, _ := strings.Cut(strings.TrimPrefix(e.serverFirst, "r="), ",")

	unproven := "c=" + base64.StdEncoding.EncodeToString([]byte(first[0]+","+first[1]+",")) + ",r=" + own + joint
	encoded, ok := strings.CutPrefix(final, unproven+",p=")
	proof, err := base64.StdEncoding.DecodeString(encoded)
	if !ok || err != nil || len(proof) != e.mechanism.Hash().Size() {
		return "", false
	}
	transcript := first[2] + "," + e.serverFirst + "," + unproven
	subtle.XORBytes(proof, proof, sign(e.mechanism, e.credential.StoredKey, transcript))
	if !hmac.Equal(storedKey(e.mechanism, proof), e.credential.StoredKey) {
		return "", false
	}
	return "v=" + base64.StdEncoding.EncodeToString(sign(e.mechanism, e.credential.ServerKey, transcript)), true
}
