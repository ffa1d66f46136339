package auth

import "github.com/viewlog/viewlog/internal/metadata"

// A Login is a user who has proved a credential.
type Login struct {
	User      string
	mechanism metadata.Mechanism
	created   int64
}

func loginWith(user string, c metadata.Credential) Login { return Login{user, c.Mechanism, c.Created} }

// Principal returns the name by which ACLs know the user.
func (l Login) Principal() string { return Principal(l.User) }

// Revoked reports whether the credential has been deleted, even if there is another
// by now. A change of password does not revoke it.
func (l Login) Revoked(image *metadata.Image) bool {
	c, ok := image.User(l.User).Credential(l.mechanism)
	return (!ok || c.Created != l.created) && image.Next() > l.created
}
