package server

import (
	"log/slog"
	"os"
	"slices"
	"sync/atomic"
	"time"

	"github.com/viewlog/viewlog/internal/keyfile"
)

// reloadInterval spaces out the looks at the files. Reading them, rather than waiting
// for events, works however they are replaced: in place, by a rename, or behind a symlink.
const reloadInterval = time.Second

// A watched value is made from some files, and again when they change. A nil one holds the zero value.
type watched[T any] struct {
	files []keyfile.File
	parse func(texts []keyfile.Text, replacing bool) (T, error)
	value atomic.Pointer[T]

	// These belong to the goroutine that reloads.
	fixed      bool // a file is a pipe, which can be read only once
	used, seen []keyfile.Text
	complaint  string // the last one logged
}

// watch passes over files without a path, and returns nil if that leaves none.
func watch[T any](parse func([]keyfile.Text, bool) (T, error), files ...keyfile.File) (*watched[T], error) {
	w := &watched[T]{parse: parse, files: slices.DeleteFunc(files, func(f keyfile.File) bool { return f.Path == "" })}
	if len(w.files) == 0 {
		return nil, nil
	}
	texts, err := w.read()
	if err != nil {
		return nil, err
	}
	value, err := parse(texts, false)
	if err != nil {
		return nil, err
	}
	w.value.Store(&value)
	w.used, w.fixed = texts, slices.ContainsFunc(w.files, func(f keyfile.File) bool {
		info, err := os.Stat(f.Path)
		return err == nil && !info.Mode().IsRegular()
	})
	return w, nil
}

func (w *watched[T]) read() (texts []keyfile.Text, err error) {
	for _, f := range w.files {
		text, err := f.Read()
		if err != nil {
			return nil, err
		}
		texts = append(texts, text)
	}
	return texts, nil
}

func (w *watched[T]) get() (value T) {
	if w != nil {
		value = *w.value.Load()
	}
	return value
}

// reload reports whether the value has changed. Files count once two looks in a
// row have found them alike, since half of a secret looks like a whole one.
func (w *watched[T]) reload(log *slog.Logger) bool {
	if w == nil || w.fixed {
		return false
	}
	texts, err := w.read()
	settled := slices.EqualFunc(texts, w.seen, keyfile.Text.Equal)
	w.seen = texts
	if !settled || slices.EqualFunc(texts, w.used, keyfile.Text.Equal) {
		w.complaint = ""
		return false
	}
	var value T
	if err == nil {
		value, err = w.parse(texts, true)
	}
	if err != nil {
		if w.complaint != err.Error() {
			log.Warn("cannot reload a file, and keeps what it held before", "error", err)
		}
		w.complaint = err.Error()
		return false
	}
	w.used = texts
	w.value.Store(&value)
	return true
}
