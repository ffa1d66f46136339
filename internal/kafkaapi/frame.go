package kafkaapi

// readFrame reads the next size bytes into r. An ordinary frame goes straight into its
// buffer. Any other first has to prove its length with some pieces.
func (c *conn) readFrame(r *request, size int) error {
	// A frame that is merely announced costs nothing.
	if _, err := c.in.Peek(min(size, readBufferSize)); err != nil {
		return err
	}
	arrival := c.memory.Arrive(size)
	defer arrival.End()
	var pieces []*[]byte
	for read := 0; ; {
		n, err := arrival.Next(c.reading, c.in.Buffered())
		if err != nil {
			return err
		}
		if n == 0 {
			break
		}
		piece := getBuffer(n)
		if err := c.fill(*piece); err != nil {
			return err
		}
		// A client that has stalled must show it here, where the patrol watches, and not in the next wait.
		pieces, read = append(pieces, piece), read+n
		c.receiving.begin(c.uptime(), 0)
		_, err = c.in.Peek(min(size-read, readBufferSize))
		if c.receiving.end(); err != nil {
			return err
		}
	}
	_, rounded := bufferClass(size)
	var err error
	if r.frameLease, err = c.memory.Frames.Take(c.reading, rounded); err != nil {
		return err
	}
	r.frame = getBuffer(size)
	rest := *r.frame
	for _, piece := range pieces {
		rest = rest[copy(rest, *piece):]
		putBuffer(piece)
	}
	arrival.DropPieces()
	return c.fill(rest)
}

// fill reads into memory that others may be waiting for, so the patrol watches its pace.
func (c *conn) fill(rest []byte) error {
	if c.in.Buffered() < len(rest) {
		c.receiving.begin(c.uptime(), 0)
		defer c.receiving.end()
	}
	for len(rest) > 0 {
		n, err := c.in.Read(rest)
		if rest = rest[n:]; err != nil && len(rest) > 0 {
			return err
		}
		if len(rest) > 0 {
			c.receiving.moved(c.uptime(), n)
		}
	}
	return nil
}
