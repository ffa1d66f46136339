package segment

// Reserve returns how many bytes are set aside for a full disk, whether or not
// they are held at present.
func (s *Store) Reserve() int64 { return s.space.reserve }
