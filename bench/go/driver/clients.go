package main

import (
	"context"
	"fmt"
	"net"
	"path/filepath"
	"time"

	"github.com/cometbft/cometbft/crypto"
	"github.com/cometbft/cometbft/crypto/ed25519"
	"github.com/cometbft/cometbft/libs/log"
	"github.com/cometbft/cometbft/privval"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	tmlog "github.com/tendermint/tendermint/libs/log"
	tmgrpc "github.com/tendermint/tendermint/privval/grpc"
	tmproto "github.com/tendermint/tendermint/proto/tendermint/types"
	"google.golang.org/grpc"
)

const startTimeout = time.Minute

// A client leaves the signatures in the vote, and gives the time that the node's own call took.
type client func(vote *cmtproto.Vote) (time.Duration, error)

// listen takes a socket for each validator, and gives the addresses to dial.
func (c *contestant) listen(transport string, count int, dir string) ([]string, error) {
	var urls []string
	for i := range count {
		address := "127.0.0.1:0"
		if transport == "unix" {
			address = filepath.Join(dir, fmt.Sprint(i, ".sock"))
		}
		socket, err := net.Listen(transport, address)
		if err != nil {
			return nil, err
		}
		c.validators = append(c.validators, &validator{index: i, socket: socket})
		urls = append(urls, transport+"://"+socket.Addr().String())
	}
	return urls, nil
}

// connect returns once every validator has signed. With an address, it dials one validator over gRPC.
func (c *contestant) connect(to command) error {
	if to.Address != "" {
		c.validators = []*validator{{}}
	}
	c.scrape = to.Scrape
	deadline := time.Now().Add(startTimeout)
	return c.each(func(v *validator) (err error) {
		v.chain, v.dropsExtensions = to.Chain, to.DropsExtensions
		if to.Address != "" {
			v.key, v.client, err = dial(to.Chain, to.Address, to.TLS)
		} else {
			v.key, v.client, err = accept(to.Chain, v.socket)
		}
		if err != nil {
			return err
		}
		// A cluster knows its public key before it has a leader.
		for err = v.sign(); err != nil && time.Now().Before(deadline); err = v.sign() {
			time.Sleep(10 * time.Millisecond)
		}
		return err
	})
}

func accept(chain string, socket net.Listener) (crypto.PubKey, client, error) {
	var listener net.Listener
	if socket.Addr().Network() == "unix" {
		listener = privval.NewUnixListener(socket)
	} else {
		listener = privval.NewTCPListener(socket, ed25519.GenPrivKey())
	}
	signer, err := privval.NewSignerClient(privval.NewSignerListenerEndpoint(log.NewNopLogger(), listener), chain)
	if err == nil {
		err = signer.WaitForConnection(startTimeout)
	}
	if err != nil {
		return nil, nil, err
	}
	key, err := signer.GetPubKey()
	return key, func(vote *cmtproto.Vote) (time.Duration, error) {
		start := time.Now()
		err := signer.SignVote(chain, vote)
		return time.Since(start), err
	}, err
}

func dial(chain, address, tls string) (crypto.PubKey, client, error) {
	quiet := tmlog.NewNopLogger()
	options := tmgrpc.DefaultDialOptions(
		tmgrpc.GenerateTLS(tls+"/client.crt", tls+"/client.key", tls+"/ca.crt", quiet),
		grpc.WithContextDialer(dialWhenUp),
	)
	connection, err := grpc.NewClient(address, options...)
	if err != nil {
		return nil, nil, err
	}
	signer, err := tmgrpc.NewSignerClient(connection, chain, quiet)
	if err != nil {
		return nil, nil, err
	}
	starting, cancel := context.WithTimeout(context.Background(), startTimeout)
	defer cancel()
	key, err := signer.GetPubKey(starting)
	if err != nil {
		return nil, nil, err
	}
	return ed25519.PubKey(key.Bytes()), func(vote *cmtproto.Vote) (time.Duration, error) {
		var old tmproto.Vote
		bytes, err := vote.Marshal()
		if err == nil {
			err = old.Unmarshal(bytes)
		}
		if err != nil {
			return 0, err
		}
		// A node's calls have a deadline too, and the server keeps a timer for it.
		call, cancel := context.WithTimeout(context.Background(), 5*time.Second)
		defer cancel()
		start := time.Now()
		err = signer.SignVote(call, chain, &old)
		took := time.Since(start)
		vote.Signature, vote.Timestamp = old.Signature, old.Timestamp
		return took, err
	}, nil
}

// gRPC waits a second after a refused connection, which would count as the signer's start-up.
func dialWhenUp(ctx context.Context, address string) (net.Conn, error) {
	for {
		connection, err := new(net.Dialer).DialContext(ctx, "tcp", address)
		if err == nil || ctx.Err() != nil {
			return connection, err
		}
		time.Sleep(2 * time.Millisecond)
	}
}
