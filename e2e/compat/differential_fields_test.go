//go:build compat

package compat

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"maps"
	"net"
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"
)

// A field is a reply or a part of one, with whatever must differ between two brokers replaced by what it stands for.
type field struct {
	value string
	parts map[string]*field // by ".Name" or "[key]"
}

// differences lists where two fields differ, each as "PATH | KAFKA'S -> OURS".
func differences(path string, theirs, ours *field) (found []string) {
	if theirs == nil || ours == nil || theirs.value != ours.value {
		return []string{fmt.Sprintf("%s | %v -> %v", strings.TrimPrefix(path, "."), theirs, ours)}
	}
	all := maps.Clone(theirs.parts)
	maps.Copy(all, ours.parts)
	// Clients look no further than the error, so all else would only repeat this difference.
	if code, ok := theirs.parts[".ErrorCode"]; ok && code.value != ours.parts[".ErrorCode"].value {
		all = map[string]*field{".ErrorCode": code}
	}
	for _, name := range slices.Sorted(maps.Keys(all)) {
		found = append(found, differences(path+name, theirs.parts[name], ours.parts[name])...)
	}
	return found
}

func (f *field) String() string {
	switch {
	case f == nil:
		return "absent"
	case f.parts[".ErrorCode"] != nil:
		return f.parts[".ErrorCode"].value
	}
	return f.value
}

type normaliser struct {
	*script
	step string
	api  kmsg.Key
}

// keyFields tell the entries of a list apart, since Kafka promises no order. A list without any is compared in order.
var keyFields = []string{
	"Topic", "Partition", "Group", "Name", "Key", "ApiKey", "User", "Mechanism", "TransactionalID", "MemberID", "NodeID", "ReplicaID", "Type", "Entity",
	"ResourceType", "ResourceName", "ResourcePatternType", "Principal", "Host", "Operation", "PermissionType",
}

func (n normaliser) field(name string, v reflect.Value) *field {
	if text, ok := n.special(name, v); ok {
		return &field{value: text}
	}
	switch v.Kind() {
	case reflect.Pointer:
		if v.IsNil() {
			return &field{value: "null"}
		}
		return n.field(name, v.Elem())
	case reflect.String:
		return &field{value: strconv.Quote(strings.ReplaceAll(v.String(), n.prefix, "~"))}
	case reflect.Slice:
		return n.list(name, v)
	case reflect.Struct:
		f := &field{value: "present", parts: map[string]*field{}}
		for member, value := range v.Fields() {
			if member.Name != "Version" {
				f.parts["."+member.Name] = n.field(member.Name, value)
			}
		}
		return f
	default:
		return &field{value: fmt.Sprint(v.Interface())}
	}
}

func (n normaliser) list(name string, v reflect.Value) *field {
	switch kind := v.Type().Elem().Kind(); {
	case v.IsNil() && (kind == reflect.Uint8 || name == "AbortedTransactions" || name == "Entries" || name == "Configs"):
		return &field{value: "null"}
	case name == "RecordBatches":
		return n.batches(v.Bytes())
	case kind == reflect.Uint8:
		return &field{value: strconv.Quote(strings.ReplaceAll(string(v.Bytes()), n.prefix, "~"))}
	case kind != reflect.Struct:
		var items []string
		for _, item := range v.Seq2() {
			items = append(items, n.field("", item).value)
		}
		slices.Sort(items)
		return &field{value: fmt.Sprint(items)}
	}
	f := &field{value: "list", parts: map[string]*field{}}
	for _, item := range v.Seq2() {
		// What another scenario has made must not use up an alias.
		if topic := reflect.Indirect(item.FieldByName("Topic")); topic.IsValid() && n.foreign(topic.String()) {
			continue
		}
		entry := n.field("", item)
		key := entry.key()
		// The group without a name comes and goes with one scenario.
		if n.foreign(key) || n.api == kmsg.ListGroups && key == "" || n.api == kmsg.ListConfigResources && key == "32" {
			continue
		}
		for base, i := key, 2; f.parts["["+key+"]"] != nil; i++ {
			key = fmt.Sprint(base, "#", i)
		}
		f.parts["["+key+"]"] = entry
	}
	return f
}

func (n normaliser) foreign(name string) bool {
	return strings.Contains(strings.ReplaceAll(name, n.prefix, ""), nameMark)
}

func (f *field) key() string {
	var words []string
	for _, name := range keyFields {
		switch part := f.parts["."+name]; {
		case part == nil || part.value == `""` || part.value == "null":
		case part.parts != nil:
			words = append(words, slices.Sorted(maps.Keys(part.parts))...)
		case f.parts[".Key"] != nil && name != "Key":
		default:
			words = append(words, strings.Trim(part.value, `"`))
		}
	}
	for _, name := range []string{".TopicID", ".ProducerID"} {
		if part := f.parts[name]; len(words) == 0 && part != nil {
			return part.value
		}
	}
	return strings.Join(words, " ")
}

var uuidSuffix = regexp.MustCompile(`[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$|^[\w-]{22}$`)

// special is all the normalisation that there is. Values that mean "none" always stay as they are.
func (n normaliser) special(name string, v reflect.Value) (string, bool) {
	var number int64
	var text string
	switch v = reflect.Indirect(v); {
	case v.CanInt():
		number = v.Int()
	case v.CanUint():
		number = int64(v.Uint())
	case v.Kind() == reflect.String:
		text = v.String()
	}
	switch name {
	case "ErrorCode", "ConfigErrorCode":
		if number == 0 {
			return "NONE", true
		}
		return kerr.TypedErrorForCode(int16(number)).Message, true
	case "ApiKey":
		return kmsg.NameForKey(int16(number)), true
	case "UnknownTags":
		return fmt.Sprint(new(v.Interface().(kmsg.Tags)).Len()), true
	case "ErrorMessage", "Documentation":
		// Kafka has null in some APIs, and "" or the code's name in others.
		if text == "" || text == "NONE" {
			return "none", true
		}
		return "text", true
	case "ClusterID", "Dir":
		return "some", text != ""
	case "TopicID", "ReplicaDirectoryID":
		if id := v.Interface().([16]byte); !v.IsZero() {
			return n.alias(string(id[:]), "id from "+n.step), true
		}
		return "none", true
	case "ProducerID":
		if number >= 0 {
			return n.alias(fmt.Sprint("producer ", number), "producer from "+n.step), true
		}
	case "SessionID":
		if number > 0 {
			return n.alias(fmt.Sprint("session ", number), "session from "+n.step), true
		}
	case "MemberID", "LeaderID":
		if uuidSuffix.MatchString(text) {
			return n.alias(text, uuidSuffix.ReplaceAllString(text, "uuid")), true
		}
	case "Port":
		for label, addr := range map[string]string{"the plain port": n.side.addr, "the SASL port": n.side.saslAddr} {
			if _, port, _ := net.SplitHostPort(addr); port == fmt.Sprint(number) {
				return label, true
			}
		}
		return "another port", number > 0
	case "LeaderEpoch", "PartitionLeaderEpoch", "HighWatermark", "LogEndOffset":
		switch {
		case n.api == kmsg.DescribeQuorum:
			return "some", number > 0
		case strings.HasSuffix(name, "Epoch") && n.api != kmsg.OffsetFetch && number > 0:
			return fmt.Sprint(number - int64(n.firstEpoch)), true
		}
	case "CoordinatorEpoch":
		return "some", number >= 0
	case "FinalizedFeaturesEpoch":
		return "some", number >= 0
	case "Size", "TotalBytes", "UsableBytes":
		return "some", number > 0
	case "Timestamp", "LogAppendTime", "FirstTimestamp", "MaxTimestamp", "LastTimestamp", "StartTimestamp", "LastFetchTimestamp", "LastCaughtUpTimestamp":
		if time.Since(time.UnixMilli(number)).Abs() < 10*time.Minute {
			return "now", true
		}
		return fmt.Sprint("then+", number-then), (time.Duration(number-then) * time.Millisecond).Abs() < time.Minute
	case "SASLAuthBytes":
		// The attributes' names stay.
		return strconv.Quote(regexp.MustCompile(`([rv])=[^,]+`).ReplaceAllString(string(v.Bytes()), "$1=some")), true
	}
	return "", false
}

// alias names a value that a broker has chosen. The same value always gets the same name, and no other does.
func (n normaliser) alias(value, name string) string {
	if _, ok := n.aliases[value]; !ok {
		for slices.Contains(slices.Collect(maps.Values(n.aliases)), name) {
			name += "'"
		}
		n.aliases[value] = name
	}
	return n.aliases[value]
}

// batches shows each batch's header and a digest of its records. Like every client, it drops a batch that is cut short.
func (n normaliser) batches(raw []byte) *field {
	f := &field{value: "list", parts: map[string]*field{}}
	for len(raw) >= 12 && len(raw) >= 12+int(binary.BigEndian.Uint32(raw[8:])) {
		var b kmsg.RecordBatch
		must(n.t, b.ReadFrom(raw))
		whole := raw[:12+b.Length]
		raw = raw[len(whole):]
		records, err := kgo.DefaultDecompressor().Decompress(b.Records, kgo.CompressionCodecType(b.Attributes&7))
		must(n.t, err)
		if b.Records = nil; b.Attributes&controlBatch != 0 {
			records = records[:len(records)-5] // the coordinator's epoch, and the count of headers
		}
		entry := n.field("", reflect.ValueOf(b))
		entry.parts[".CRC"].value = fmt.Sprint(uint32(b.CRC) == crc32.Checksum(whole[21:], castagnoli))
		entry.parts[".Records"].value = fmt.Sprintf("%.4x", sha256.Sum256(records))
		if b.Attributes&7 != 0 {
			delete(entry.parts, ".Length") // it depends on the compressor
		}
		f.parts[fmt.Sprint("[", b.FirstOffset, "]")] = entry
	}
	return f
}
