package cli

import (
	"slices"

	"github.com/schollz/progressbar/v3"
)

// A progress draws a bar on a terminal, and otherwise nothing.
type progress struct{ bar *progressbar.ProgressBar }

// newProgress takes the input's size, or -1. It keeps out of the way of someone who types the input.
func (a *app) newProgress(files []string, size int64) progress {
	if !isTerminal(a.Stderr) || size == 0 || slices.Contains(files, stdinName) && isTerminal(a.Stdin) {
		return progress{}
	}
	return progress{progressbar.NewOptions64(size,
		progressbar.OptionSetWriter(a.Stderr),
		progressbar.OptionShowBytes(true),
		progressbar.OptionSetWidth(20),
		progressbar.OptionSetRenderBlankState(true), // starts the clock for the rate
		progressbar.OptionSetSpinnerChangeInterval(0),
		progressbar.OptionClearOnFinish(),
	)}
}

// describe ignores errors, since a bar that cannot be drawn is no reason to stop.
func (p progress) describe(bytes int64, what string) {
	if p.bar != nil {
		p.bar.Describe(what)
		_ = p.bar.Set64(bytes)
	}
}

func (p progress) show(bytesRead, records int64) {
	if p.bar != nil {
		p.describe(bytesRead, count(records, "record")+" stored")
	}
}

// newCountProgress counts steps, which any goroutine may take.
func (a *app) newCountProgress(steps int, what string) progress {
	if !isTerminal(a.Stderr) || steps == 0 {
		return progress{}
	}
	return progress{progressbar.NewOptions(steps,
		progressbar.OptionSetWriter(a.Stderr),
		progressbar.OptionSetDescription(what),
		progressbar.OptionShowCount(),
		progressbar.OptionSetWidth(20),
		progressbar.OptionSetRenderBlankState(true),
		progressbar.OptionClearOnFinish(),
	)}
}

func (p progress) step() {
	if p.bar != nil {
		_ = p.bar.Add(1)
	}
}

func (p progress) clear() {
	if p.bar != nil {
		_ = p.bar.Clear()
	}
}
