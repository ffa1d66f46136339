package protocol

// Walk calls fn with each record of the batch, until that returns false. Unlike Records it
// needs no more memory than the decompressed batch, however many records or headers that
// has: fn gets at most maxHeaders of them, and their true count. The record's bytes are valid
// only during the call.
func (b Batch) Walk(maxHeaders int, fn func(r *Record, headers int) bool) error {
	in := inflaters.Get().(*inflater)
	defer in.release()
	data, count, err := b.plainRecords(in)
	if err != nil {
		return err
	}
	var r Record
	for i := range count {
		rest := parseRecord(data, &r, false)
		if rest == nil {
			return malformedRecord(i)
		}
		b.resolve(&r)
		if !fn(&r, readHeaders(data, &r, maxHeaders)) {
			return nil
		}
		data = rest
	}
	if len(data) > 0 {
		return bytesAfterRecords(len(data), count)
	}
	return nil
}

// readHeaders gives r the first headers of a record that parseRecord has accepted, and
// returns how many that has.
func readHeaders(data []byte, r *Record, limit int) int {
	body, _ := takeBytes(data)
	_, body = takeVarlong(body[1:])
	_, body = takeVarint(body)
	_, body = takeBytes(body)
	_, body = takeBytes(body)
	count, body := takeVarint(body)
	r.Headers = r.Headers[:0]
	for range min(int(count), limit) {
		var key, value []byte
		key, body = takeBytes(body)
		value, body = takeBytes(body)
		r.Headers = append(r.Headers, RecordHeader{Key: string(key), Value: value})
	}
	return int(count)
}
