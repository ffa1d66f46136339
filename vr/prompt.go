package vr

// SetPromptCommit changes Options.PromptCommit, from the next Wake or Step on.
func (r *Replica) SetPromptCommit(prompt bool) { r.promptCommit = prompt }
