openapi: 3.0.3
info:
  title: viewlog
  version: "1"
  description: >-
    The HTTP interface of a viewlog broker. Any broker takes records for any partition.
    A listener on loopback answers 403 on every route to a Host name that is not its own.
    Where the cluster has users, a client certificate does in place of a password.
paths:
  /topics/{topic}:
    parameters:
      - $ref: "#/components/parameters/topic"
    post:
      operationId: produce
      security: &users [{}, { basic: [] }]
      summary: Store records in a topic
      description: >-
        A record goes to the partition that it names, or else to the one that murmur2 gives
        for its key. Those of one request that have neither go to one partition.
      parameters: &produceParameters
        - $ref: "#/components/parameters/key"
        - $ref: "#/components/parameters/reply"
        - $ref: "#/components/parameters/idempotencyKey"
        - $ref: "#/components/parameters/contentEncoding"
      requestBody:
        $ref: "#/components/requestBodies/Records"
      responses: &produceResponses
        "200":
          description: Every record is committed.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/Stored" }
            application/vnd.kafka.v2+json:
              schema: { $ref: "#/components/schemas/Stored" }
        "400":
          description: The request, its compression or its JSON is malformed. Nothing is stored.
          content: &error
            application/json:
              schema: { $ref: "#/components/schemas/Error" }
        "401": &unauthenticated
          description: The cluster has users, and the request names none or has a wrong password (40101).
          headers:
            WWW-Authenticate:
              required: true
              schema: { type: string }
          content: *error
        "403":
          description: The user may not write to the topic (40301), the topic is internal, or the request is from a web page on another origin.
          content: *error
        "404":
          description: There is no such topic (40401) or partition (40402).
          content: *error
        "408":
          description: The request arrived too slowly. Nothing is stored.
          content: *error
        "413":
          description: The body or a record passes the limit that the message names. Nothing is stored.
          content: *error
        "415":
          description: The content type or encoding is not served.
          content: *error
        "422":
          description: >-
            The body is JSON of the wrong shape or has no records, a compacted topic's record has
            no key, or the Idempotency-Key belongs to another request. Nothing is stored.
          content: *error
        "429":
          description: The user is over a quota, or the broker is short of memory or of room for keys. A retry can help.
          headers: &retryAfter
            Retry-After:
              required: true
              schema: { type: integer }
          content: *error
        "503":
          description: A partition or this broker cannot take records now (50003). A retry can help.
          headers: *retryAfter
          content: *error
  /topics/{topic}/partitions/{partition}:
    parameters:
      - $ref: "#/components/parameters/topic"
      - name: partition
        in: path
        required: true
        schema: { type: integer, minimum: 0 }
    post:
      operationId: produceToPartition
      security: *users
      summary: Store records in one partition
      parameters: *produceParameters
      requestBody:
        $ref: "#/components/requestBodies/Records"
      responses: *produceResponses
  /healthz:
    get:
      operationId: health
      summary: The process is alive
      responses:
        "200": { $ref: "#/components/responses/Text" }
  /readyz:
    get:
      operationId: readiness
      summary: The broker has joined its cluster and serves clients
      responses:
        "200": { $ref: "#/components/responses/Text" }
        "503": { $ref: "#/components/responses/Unavailable" }
  /metrics:
    get:
      operationId: metrics
      summary: This broker's metrics, for Prometheus
      responses:
        "200": { $ref: "#/components/responses/Text" }
        "503": { $ref: "#/components/responses/Unavailable" }
  /metrics/cluster:
    get:
      operationId: clusterMetrics
      summary: The cluster's offsets and lag, under kafka_exporter's names
      description: It has the topics and groups that the user may describe.
      security: *users
      responses:
        "401": *unauthenticated
        "200": { $ref: "#/components/responses/Text" }
        "503": { $ref: "#/components/responses/Unavailable" }
  /openapi.yaml:
    get:
      operationId: openAPI
      summary: This file
      responses:
        "200":
          description: This file.
          content:
            application/yaml: {}
components:
  securitySchemes:
    basic: { type: http, scheme: basic }
  parameters:
    topic:
      name: topic
      in: path
      required: true
      schema: { type: string }
    key:
      name: key
      in: query
      description: The key of every record. It does not go with REST Proxy's content types.
      schema: { type: string }
    reply:
      name: reply
      in: query
      description: >-
        With partitions, the default for Fluent Bit, the reply has an entry for each partition
        and stays under 4 KiB.
      schema: { type: string, enum: [records, partitions] }
    idempotencyKey:
      name: Idempotency-Key
      in: header
      description: >-
        A retry within an hour, through any broker, stores nothing twice and gets the same
        offsets. Keys are per topic and user.
      schema: { type: string, minLength: 1, maxLength: 255 }
    contentEncoding:
      name: Content-Encoding
      in: header
      schema: { type: string, enum: [identity, gzip, zstd] }
  requestBodies:
    Records:
      content:
        application/vnd.kafka.json.v2+json: &proxyJSON
          schema: { $ref: "#/components/schemas/Envelope" }
          example: { records: [{ key: ada, value: { cups: 2 }, headers: { source: till } }] }
        application/vnd.kafka.json.v1+json: *proxyJSON
        application/vnd.kafka.binary.v2+json: &proxyBinary
          schema: { $ref: "#/components/schemas/Envelope" }
          example: { records: [{ key: YWRh, value: Y29mZmVl }] }
        application/vnd.kafka.binary.v1+json: *proxyBinary
        application/x-ndjson:
          schema: { type: string, description: A JSON value on each line. }
          example: "{\"cups\":1}\n{\"cups\":2}\n"
        application/json:
          schema: { description: "A record for each element of an array, or else one for the whole value." }
          example: [{ cups: 1 }, { cups: 2 }]
        "*/*":
          schema: { type: string, format: binary, description: The value of one record. }
          example: coffee
  responses:
    Text:
      description: Plain text.
      content:
        text/plain:
          schema: { type: string }
    Unavailable:
      description: The message says why not.
      headers: *retryAfter
      content: *error
  schemas:
    Envelope:
      type: object
      required: [records]
      properties:
        records:
          type: array
          minItems: 1
          items:
            type: object
            additionalProperties: false
            properties:
              key: { nullable: true, description: "Any JSON, or base64 in the binary format." }
              value: { nullable: true, description: "Likewise. Null is a tombstone." }
              partition: { type: integer, minimum: 0, nullable: true }
              headers:
                nullable: true
                description: >-
                  An object, or an array of objects with name and value. A value is text, or
                  base64 in the binary format.
    Stored:
      type: object
      required: [offsets]
      additionalProperties: false
      properties:
        offsets: &offsets
          type: array
          description: An entry for each record in the body's order, or for each partition.
          items: { $ref: "#/components/schemas/Offset" }
        omitted: &omitted { type: integer, description: The partitions that had no room in the reply. }
        key_schema_id: { type: integer, nullable: true, description: Always null. }
        value_schema_id: { type: integer, nullable: true, description: Always null. }
    Offset:
      type: object
      required: [partition, offset]
      additionalProperties: false
      properties:
        partition: { type: integer }
        offset: { type: integer, format: int64, nullable: true, description: "The record's, or the partition's first." }
        outcome: { type: string, enum: [unknown, not_stored], description: Of a record that has no offset. }
        stored: &stored { type: integer, description: Records that are committed. }
        unknown: &unknown { type: integer, description: Records that may be. }
        not_stored: &notStored { type: integer, description: Records that are not and will not be. }
    Error:
      type: object
      description: Without offsets, this request stored nothing.
      required: [error_code, message]
      additionalProperties: false
      properties:
        error_code: { type: integer, description: "REST Proxy's code where it has one, and otherwise the status." }
        message: { type: string }
        stored: *stored
        unknown: *unknown
        not_stored: *notStored
        offsets: *offsets
        omitted: *omitted
