// Package pawl is a client of the Pawl remote signer, for BDLS and Lachesis. README.md shows its use.
package pawl

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"os"
	"strings"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/keepalive"
	"google.golang.org/grpc/status"
)

const (
	attemptTimeout   = 5 * time.Second
	pause            = 100 * time.Millisecond
	maxPreimageBytes = 8 << 20
)

// Config says where Pawl is, and which of its validators to use.
type Config struct {
	// Address is HOST:PORT. Pawl's certificate must name the host.
	Address string
	ChainID string
	// These are PEM files, from "pawl init" or "pawl cert issue".
	CAFile, CertFile, KeyFile string
}

// Refusal is the error for a request that Pawl has turned down. Asking again would not help.
type Refusal struct {
	// Code is "stale", "conflict", "invalid", "forbidden" or "halted".
	Code   string
	Reason string
}

func (r *Refusal) Error() string { return "Pawl refused: " + r.Code + ": " + r.Reason }

// Client is safe for concurrent use.
type Client struct {
	conn    *grpc.ClientConn
	chainID string
}

// NewClient reads the certificates. Pawl need not be up yet.
func NewClient(config Config) (*Client, error) {
	certificate, err := tls.LoadX509KeyPair(config.CertFile, config.KeyFile)
	if err != nil {
		return nil, fmt.Errorf("reading the client's certificate: %w", err)
	}
	ca, err := os.ReadFile(config.CAFile)
	if err != nil {
		return nil, err
	}
	roots := x509.NewCertPool()
	if !roots.AppendCertsFromPEM(ca) {
		return nil, fmt.Errorf("%s holds no certificate", config.CAFile)
	}
	conn, err := grpc.NewClient(config.Address,
		grpc.WithTransportCredentials(credentials.NewTLS(&tls.Config{
			Certificates: []tls.Certificate{certificate},
			RootCAs:      roots,
		})),
		// By default gRPC waits for up to two minutes before it redials.
		grpc.WithConnectParams(grpc.ConnectParams{
			Backoff:           backoff.Config{BaseDelay: pause, Multiplier: 1.6, MaxDelay: time.Second},
			MinConnectTimeout: attemptTimeout,
		}),
		// Pings find a connection whose other end has vanished, while a call waits on it.
		grpc.WithKeepaliveParams(keepalive.ClientParameters{Time: 2 * attemptTimeout, Timeout: attemptTimeout}),
		grpc.WithDefaultCallOptions(grpc.ForceCodec(rawCodec{})),
	)
	if err != nil {
		return nil, err
	}
	return &Client{conn, config.ChainID}, nil
}

// Close ends the connection.
func (c *Client) Close() error { return c.conn.Close() }

// Sign gives the 64 bytes of the signature. Through an outage it sends the same bytes again, until ctx ends.
// If it gives up, Pawl may have signed all the same, and will then refuse any other value at that position.
func (c *Client) Sign(ctx context.Context, preimage []byte) ([]byte, error) {
	if len(preimage) > maxPreimageBytes {
		return nil, &Refusal{"invalid", fmt.Sprintf("a preimage has at most %d bytes", maxPreimageBytes)}
	}
	reply, err := c.insist(ctx, "/pawl.v1.Signer/Sign", encode([]byte(c.chainID), preimage))
	if err != nil {
		return nil, err
	}
	signature := field(reply, 1)
	if len(signature) != 64 {
		return nil, fmt.Errorf("Pawl's signature has %d bytes, not 64", len(signature))
	}
	return signature, nil
}

// PublicKey gives the validator's key; for secp256k1, in its compressed form of 33 bytes. It waits as Sign does.
func (c *Client) PublicKey(ctx context.Context) ([]byte, error) {
	reply, err := c.insist(ctx, "/tendermint.privval.PrivValidatorAPI/GetPubKey", encode([]byte(c.chainID)))
	return field(reply, 3), err
}

func (c *Client) insist(ctx context.Context, method string, request []byte) ([]byte, error) {
	for {
		var reply []byte
		attempt, cancel := context.WithTimeout(ctx, attemptTimeout)
		err := c.conn.Invoke(attempt, method, &request, &reply)
		cancel()
		switch answer := status.Convert(err); answer.Code() {
		case codes.OK:
			return reply, nil
		case codes.InvalidArgument, codes.FailedPrecondition, codes.PermissionDenied:
			code, reason, _ := strings.Cut(answer.Message(), ": ")
			return nil, &Refusal{code, reason}
		case codes.Canceled, codes.Unauthenticated, codes.Unimplemented:
			return nil, err
		}
		select {
		case <-ctx.Done():
			return nil, fmt.Errorf("Pawl is unavailable: %w", err)
		case <-time.After(pause):
		}
	}
}
