package consumergroup

// Count returns how many groups the partition has, and their members. It looks only
// at groups with members, and includes changes that are not yet committed.
func (c *Coordinator) Count() (groups, members int) {
	groups = len(c.state.groups)
	for id, g := range c.classic {
		if members += len(g.members); c.state.groups[id] == nil {
			groups++
		}
	}
	for id := range c.consumer {
		members += len(c.stored(id).profiles)
	}
	return groups, members
}
