# From the repository's root: docker build -f deploy/Dockerfile -t viewlog .
FROM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
RUN CGO_ENABLED=0 go build -trimpath -o /out/ ./cmd/broker ./cmd/logctl
RUN mkdir /data

FROM scratch
COPY --from=build /out/ /usr/local/bin/
# A new volume takes this directory's owner.
COPY --from=build --chown=65532:65532 /data /var/lib/viewlog
USER 65532:65532
ENV PATH=/usr/local/bin
# These are variables so that a container's own flags or variables replace them one by one.
ENV VIEWLOG_DATA_DIR=/var/lib/viewlog
ENV VIEWLOG_LISTEN=0.0.0.0:9092
ENV VIEWLOG_HTTP_LISTEN=0.0.0.0:8082
VOLUME /var/lib/viewlog
EXPOSE 9092 8082 9192
ENTRYPOINT ["/usr/local/bin/broker"]
