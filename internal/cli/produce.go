package cli

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strconv"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
	"github.com/twmb/franz-go/pkg/kgo"
)

var codecs = map[string]kgo.CompressionCodec{
	"none": kgo.NoCompression(), "gzip": kgo.GzipCompression(), "snappy": kgo.SnappyCompression(),
	"lz4": kgo.Lz4Compression(), "zstd": kgo.ZstdCompression(),
}

type produceOptions struct {
	input     inputOptions
	key       []byte // nil if none
	headers   []kgo.RecordHeader
	partition int32 // -1 leaves it to the key
	codec     kgo.CompressionCodec
}

// produceFlags are the options as typed.
type produceFlags struct {
	set                                    *pflag.FlagSet
	input, codec                           choice
	key, keySeparator, keyField, delimiter string
	skipLines                              uint
	headers                                []string
	partition                              int32
	raw                                    bool
}

func (a *app) produceCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "produce TOPIC [FILE]...", Short: "Write a record per line of files or standard input",
		Long: "Write a record per line of files or standard input, and create the topic if need be.\n" +
			"No record is stored twice. The exit code is 0 only if every record is acknowledged.",
		Example: "  logctl produce logs app.log\n  logctl produce orders --input csv --key-field customer orders.csv",
		Args:    topicFirst, ValidArgsFunction: a.completeTopic(cobra.ShellCompDirectiveDefault),
	}
	f := cmd.Flags()
	flags := &produceFlags{set: f}
	flags.input.register(cmd, f, "input", "", "`KIND` of input", "lines", "jsonl", "csv")
	flags.codec.register(cmd, f, "compression", "z", "`CODEC` for the batches", "none", "gzip", "snappy", "lz4", "zstd")
	f.StringVarP(&flags.key, "key", "k", "", "give every record this `KEY`")
	f.StringVar(&flags.keySeparator, "key-separator", "", "for lines: the key is what comes before this `TEXT`; \\t is a tab")
	f.StringVar(&flags.keyField, "key-field", "", "for jsonl and csv: the key is the field with this `NAME`")
	f.StringVar(&flags.delimiter, "delimiter", "", "for csv: the `CHARACTER` between fields; \\t is a tab (default: found in the header)")
	f.UintVar(&flags.skipLines, "skip-lines", 0, "pass over the first `N` lines of each file, such as a title above the header")
	f.BoolVar(&flags.raw, "raw", false, "for lines: split at LF only, keep every other byte, and accept any encoding")
	f.StringArrayVarP(&flags.headers, "header", "H", nil, "give every record a header, as `KEY=VALUE`; may be repeated")
	f.Int32VarP(&flags.partition, "partition", "p", 0, "write to partition `N` (default: by the key's murmur2 hash, or spread)")
	cmd.RunE = a.run(func(ctx context.Context, c *cluster, args []string) error {
		opts, err := flags.options()
		if err != nil {
			return err
		}
		return a.produce(ctx, c, args[0], args[1:], opts)
	})
	return cmd
}

func (f *produceFlags) options() (opts produceOptions, err error) {
	given := f.set.Changed
	opts = produceOptions{
		input:     inputOptions{kind: f.input.value, raw: f.raw, keySeparator: tabs.Replace(f.keySeparator), keyField: f.keyField},
		partition: -1, codec: codecs[f.codec.value],
	}
	switch kind := f.input.value; {
	case given("key") && (given("key-separator") || given("key-field")):
		return opts, usagef("give only one of --key, --key-separator and --key-field")
	case given("key-separator") && f.keySeparator == "", given("key-field") && f.keyField == "":
		return opts, usagef("--key-separator and --key-field cannot be empty")
	case kind != "lines" && (given("key-separator") || f.raw):
		return opts, usagef("--key-separator and --raw are for --input lines, not %s", kind)
	case kind == "lines" && given("key-field"):
		return opts, usagef("--key-field needs --input jsonl or --input csv")
	case kind != "csv" && given("delimiter"):
		return opts, usagef("--delimiter needs --input csv")
	case f.partition < 0:
		return opts, usagef("--partition must be 0 or more")
	}
	opts.input.skipLines = f.skipLines
	if given("delimiter") {
		if opts.input.delimiter, err = parseDelimiter(f.delimiter); err != nil {
			return opts, err
		}
	}
	if given("key") {
		opts.key = []byte(f.key)
	}
	if given("partition") {
		opts.partition = f.partition
	}
	headers, err := parsePairs("--header", f.headers)
	for _, h := range headers {
		opts.headers = append(opts.headers, kgo.RecordHeader{Key: h.key, Value: []byte(h.value)})
	}
	return opts, err
}

type produceReport struct {
	Topic   string `json:"topic"`
	Records int64  `json:"records"`
	Bytes   int64  `json:"bytes"`
}

func (a *app) produce(ctx context.Context, c *cluster, topic string, files []string, opts produceOptions) error {
	if len(files) == 0 {
		files = []string{stdinName}
	}
	size, err := inputSize(files)
	if err != nil {
		return err
	}
	batchLimit, err := a.prepareTopic(ctx, c, topic, opts.partition)
	if err != nil {
		return err
	}
	p, err := newProducer(c, topic, batchLimit, opts)
	if err != nil {
		return err
	}
	defer p.client.Close()

	progress := a.newProgress(files, size)
	err = p.run(ctx, files, a.Stdin, progress.show)
	progress.clear()
	stored, sent := p.acknowledged.Load(), p.sent.Load()
	switch {
	case err != nil && sent > stored:
		return fmt.Errorf("%w; %s stored, and %d more may or may not be", err, count(stored, "record"), sent-stored)
	case err != nil:
		return fmt.Errorf("%w; %s stored", err, count(stored, "record"))
	case a.wantsJSON():
		return newJSONEncoder(a.Stdout).Encode(produceReport{topic, stored, p.acknowledgedBytes.Load()})
	}
	a.notef("stored %s in %s", count(stored, "record"), topic)
	return nil
}

// inputSize finds a mistyped name before anything is stored. The size is -1 if it is unknown.
func inputSize(files []string) (int64, error) {
	size, known := int64(0), true
	for _, name := range files {
		if name == stdinName {
			known = false
			continue
		}
		info, err := os.Stat(name)
		if err != nil {
			return 0, inputError(name, err)
		}
		if info.IsDir() {
			return 0, inputError(name, errors.New("is a directory"))
		}
		size, known = size+info.Size(), known && info.Mode().IsRegular()
	}
	if !known {
		return -1, nil
	}
	return size, nil
}

// prepareTopic creates the topic if it is missing, and returns its limit on a batch.
func (a *app) prepareTopic(ctx context.Context, c *cluster, name string, partition int32) (int, error) {
	_, topic, err := c.topic(ctx, name, false)
	if errors.Is(err, errNoTopic) && partition <= 0 {
		err = c.retry(ctx, func() (err error) {
			_, topic, err = c.topic(ctx, name, true)
			return err
		})
		if err == nil {
			a.notef("created topic %s with %s", name, count(len(topic.partitions), "partition"))
		}
	}
	if errors.Is(err, errNoTopic) {
		return 0, fmt.Errorf("%w: see 'logctl topic create'", err)
	} else if err != nil {
		return 0, err
	}
	if topic.internal {
		return 0, topic.refuseInternal()
	}
	if err := topic.checkPartition(partition); err != nil {
		return 0, err
	}
	configs, err := c.topicConfigs(ctx, name)
	if isDenial(err) {
		return hiddenBatchLimit, nil // a producer's rights do not include reading configs
	} else if err != nil {
		return 0, err
	}
	for _, config := range configs {
		if config.Name == "max.message.bytes" && config.Value != nil {
			return strconv.Atoi(*config.Value)
		}
	}
	return 0, fmt.Errorf("the cluster does not tell the max.message.bytes of topic %q", name)
}
