package cli

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/viewlog/viewlog/segment"
)

func (a *app) segmentDumpCommand() *cobra.Command {
	var folder string
	var records bool
	cmd := &cobra.Command{
		Use: "dump FILE", Short: "Print the blocks of a segment file, without a broker",
		Long: `Print the blocks of a *.seg file and the batches in them. It needs no broker and changes nothing.

Damage is reported where it lies, and the dump goes on at the next good block. The exit code is then 1.`,
		Example: "  logctl segment dump viewlog-data/topics/orders/*-0/00000000000000000001.seg --records",
		Args: func(cmd *cobra.Command, args []string) error {
			if len(args) == 0 {
				return usagef("missing the segment file")
			}
			return noArgs(cmd, args[1:])
		},
	}
	f := cmd.Flags()
	f.BoolVar(&records, "records", false, "print the records too")
	f.StringVar(&folder, "log", "", "`TOPICID-PARTITION`: the name of the folder that a copied file came from")
	cmd.RunE = a.runLocally(func(ctx context.Context, args []string) error {
		id, ok := segment.ParseLogID(folder)
		if f.Changed("log") && !ok {
			return usagef("--log cannot be %q: want a folder's name, which is 32 hex digits, a dash and the partition", folder)
		}
		file, size, err := openSegment(args[0])
		if err != nil {
			return err
		}
		defer func() { _ = file.Close() }()
		if !ok {
			if id, err = logOf(args[0]); err != nil {
				return err
			}
		}
		return a.dumpSegment(ctx, file, size, id, records)
	})
	return cmd
}

func openSegment(path string) (*os.File, int64, error) {
	// Opening a named pipe could wait for ever.
	info, err := os.Stat(path)
	if err == nil && !info.Mode().IsRegular() {
		return nil, 0, fmt.Errorf("%q is not a file: name one *.seg file", path)
	}
	var file *os.File
	if err == nil {
		file, err = os.Open(path)
	}
	if e, ok := errors.AsType[*fs.PathError](err); ok {
		err = e.Err
	}
	if err != nil {
		return nil, 0, fmt.Errorf("cannot read %q: %w", path, err)
	}
	return file, info.Size(), nil
}

// logOf returns the log that a file belongs to, without which no checksum can be checked.
func logOf(path string) (segment.LogID, error) {
	full, err := filepath.Abs(path)
	if err == nil {
		full, err = filepath.EvalSymlinks(full)
	}
	if err != nil {
		return segment.LogID{}, err
	}
	id, ok := segment.ParseLogID(filepath.Base(filepath.Dir(full)))
	if !ok {
		return id, fmt.Errorf("%q is not in a partition's folder, whose name its checksums depend on: give that name with --log TOPICID-PARTITION", path)
	}
	return id, nil
}

func (a *app) dumpSegment(ctx context.Context, file *os.File, size int64, id segment.LogID, withRecords bool) error {
	out := bufio.NewWriterSize(a.Stdout, 64<<10)
	encoder := newJSONEncoder(out)
	var good, bad int
	var failure error
	segment.ScanFile(file, size, id, func(at int64, b segment.Block, err error) bool {
		entry := dumpEntry{Position: at}
		if err == nil {
			good++
			entry.dumpedBlock, err = newDumpedBlock(b, withRecords)
		}
		if err != nil {
			bad++
			entry.Damage = err.Error()
		}
		if a.wantsJSON() {
			failure = encoder.Encode(entry)
		} else {
			_, failure = out.Write(entry.text())
		}
		return failure == nil && ctx.Err() == nil
	})
	switch err := errors.Join(failure, ctx.Err()); {
	case err != nil:
		return err
	case out.Flush() != nil:
		return out.Flush() // it keeps its error
	case bad > 0 && good == 0:
		return fmt.Errorf("%q has no intact block of log %v: it is damaged throughout, belongs to another log, or is no segment file", file.Name(), id)
	case bad > 0:
		return fmt.Errorf("%q is damaged in %s; %s could be read", file.Name(), count(bad, "place"), count(good, "block"))
	}
	a.notef("%s, no damage", count(good, "block"))
	return nil
}
