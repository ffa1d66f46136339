package metadata

import (
	"cmp"

	"github.com/viewlog/viewlog/internal/wire"
	"github.com/viewlog/viewlog/protocol"
)

// accessState is the part of a State that says who gets in, and to what.
type accessState struct {
	users  table[User, *User]
	acls   table[ACL, *ACL]
	quotas table[Quota, *Quota]
	secret [16]byte
}

type accessImage struct {
	users  []*User
	acls   []*ACL
	quotas []*Quota
	secret [16]byte
}

func (a *accessState) clone() accessState {
	return accessState{a.users.clone(), a.acls.clone(), a.quotas.clone(), a.secret}
}

func (a *accessState) image() accessImage {
	return accessImage{a.users.rows(), a.acls.rows(), a.quotas.rows(), a.secret}
}

// apply takes a record whose kind has been read from key. A tombstone removes its row.
func (a *accessState) apply(kind byte, r protocol.Record, key, value *wire.Reader) error {
	removed := len(r.Value) == 0
	closeBoth := func() error {
		if removed {
			return key.Close()
		}
		return cmp.Or(key.Close(), value.Close())
	}
	var set func()
	switch kind {
	case kindUser:
		u := &User{Name: key.Text(), Credentials: wire.ReadList(value, readCredential)}
		for i := range u.Credentials {
			if c := &u.Credentials[i]; c.Created == createdHere {
				c.Created = r.Offset
			}
		}
		set = func() { a.users.set(userKey(u.Name), u, len(u.Credentials) == 0) }
	case kindACL:
		acl := readACL(key)
		set = func() { a.acls.set(acl.key(), &acl, removed) }
	case kindQuota:
		q := &Quota{QuotaEntity: readQuotaEntity(key), Values: wire.ReadList(value, readQuotaValue)}
		set = func() { a.quotas.set(q.key(), q, len(q.Values) == 0) }
	default:
		secret := value.ID()
		set = func() { a.secret = secret }
	}
	if err := closeBoth(); err != nil {
		return err
	}
	set()
	return nil
}
