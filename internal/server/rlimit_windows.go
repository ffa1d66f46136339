package server

// descriptorLimit returns 0: Windows has no small limit on handles.
func descriptorLimit() int { return 0 }
