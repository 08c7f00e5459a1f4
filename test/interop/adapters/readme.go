package main

import (
	"context"
	"log"
	"path/filepath"
	"time"

	"github.com/Sperax/bdls"

	pawl "pawl/adapters/go"
	"pawl/adapters/go/pawlbdls"
)

// The examples of adapters/go/README.md.

func connect(address, tls string) (*pawl.Client, error) {
	return pawl.NewClient(pawl.Config{
		Address:  address,
		ChainID:  "my-network",
		CAFile:   filepath.Join(tls, "ca.crt"),
		CertFile: filepath.Join(tls, "client.crt"),
		KeyFile:  filepath.Join(tls, "client.key"),
	})
}

func newParticipant(config *bdls.Config, client *pawl.Client) (*bdls.Consensus, error) {
	if err := pawlbdls.Attach(config, client, time.Minute, func(err error) { log.Print(err) }); err != nil {
		return nil, err
	}
	return bdls.NewConsensus(config)
}

func signEvent(client *pawl.Client, locator []byte) ([]byte, error) {
	ctx, cancel := context.WithTimeout(context.Background(), 10*time.Minute)
	defer cancel()
	return client.Sign(ctx, locator)
}
