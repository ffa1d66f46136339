package history

import (
	"math"

	"github.com/anishathalye/porcupine"
)

// register is a group's offset. The input of each operation is its OffsetOp.
var register = porcupine.Model{
	Init: func() any { return int64(-1) },
	Step: func(state, input, _ any) (bool, any) {
		op := input.(OffsetOp)
		return op.Commit || op.Offset == state.(int64), op.Offset
	},
}

// checkOffsets requires that each group's commits and fetches are linearizable.
func (c *checker) checkOffsets() {
	type value struct {
		group  string
		offset int64
	}
	fetched := map[value]bool{}
	for _, op := range c.Offsets {
		if !op.Commit && op.Outcome == Done {
			fetched[value{op.Group, op.Offset}] = true
		}
	}
	groups := map[string][]porcupine.Operation{}
	for _, op := range c.Offsets {
		returned := int64(op.Ended)
		if op.Outcome != Done {
			// An unanswered commit that nobody saw may as well come last, and each one
			// that is left in doubles the search.
			if !op.Commit || op.Outcome == Refused || !fetched[value{op.Group, op.Offset}] {
				continue
			}
			returned = math.MaxInt64
		}
		groups[op.Group] = append(groups[op.Group], porcupine.Operation{Input: op, Call: int64(op.Began), Return: returned})
	}
	for group, ops := range groups {
		if porcupine.CheckOperations(register, ops) {
			continue
		}
		_, info := porcupine.CheckOperationsVerbose(register, ops, 0)
		var longest []int
		for _, order := range info.PartialLinearizations()[0] {
			if len(order) > len(longest) {
				longest = order
			}
		}
		var last OffsetOp
		if len(longest) > 0 {
			last = ops[longest[len(longest)-1]].Input.(OffsetOp)
		}
		c.report(NotLinearizable, "only %d of group %s's %d operations fit any order, the last being %+v", len(longest), group, len(ops), last)
	}
}
