// The floor: the least that a durable signer can do. It signs, overwrites one disk block, syncs it and replies.
// It checks nothing, so it is no signer.
//
//	floor CHAIN STATE_FILE tcp://HOST:PORT
//	floor CHAIN STATE_FILE HOST:PORT TLS_DIR
package main

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"net"
	"os"
	"strings"
	"syscall"
	"time"

	"github.com/cometbft/cometbft/crypto/ed25519"
	"github.com/cometbft/cometbft/libs/log"
	"github.com/cometbft/cometbft/privval"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cometbft/cometbft/types"
	tmcrypto "github.com/tendermint/tendermint/proto/tendermint/crypto"
	tmprivval "github.com/tendermint/tendermint/proto/tendermint/privval"
	tmtypes "github.com/tendermint/tendermint/types"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"
)

var (
	key   = ed25519.GenPrivKey()
	block = make([]byte, 4096)
	state *os.File
)

func signDurably(signBytes []byte) []byte {
	signature := must(key.Sign(signBytes))
	copy(block[copy(block, signature):], signBytes)
	must(state.WriteAt(block, 0))
	check(syscall.Fdatasync(int(state.Fd())))
	return signature
}

type socketSigner struct{ types.MockPV }

func (socketSigner) SignVote(chain string, vote *cmtproto.Vote) error {
	if vote.Type == cmtproto.PrecommitType {
		vote.ExtensionSignature = must(key.Sign(types.VoteExtensionSignBytes(chain, vote)))
	}
	vote.Signature = signDurably(types.VoteSignBytes(chain, vote))
	return nil
}

type grpcSigner struct {
	tmprivval.UnimplementedPrivValidatorAPIServer
}

func (grpcSigner) GetPubKey(context.Context, *tmprivval.PubKeyRequest) (*tmprivval.PubKeyResponse, error) {
	public := tmcrypto.PublicKey{Sum: &tmcrypto.PublicKey_Ed25519{Ed25519: key.PubKey().Bytes()}}
	return &tmprivval.PubKeyResponse{PubKey: public}, nil
}

func (grpcSigner) SignVote(_ context.Context, r *tmprivval.SignVoteRequest) (*tmprivval.SignedVoteResponse, error) {
	r.Vote.Signature = signDurably(tmtypes.VoteSignBytes(r.ChainId, r.Vote))
	return &tmprivval.SignedVoteResponse{Vote: *r.Vote}, nil
}

func main() {
	chain := os.Args[1]
	state = must(os.Create(os.Args[2]))
	if node, isSocket := strings.CutPrefix(os.Args[3], "tcp://"); isSocket {
		endpoint := privval.NewSignerDialerEndpoint(log.NewNopLogger(), privval.DialTCPFn(node, time.Minute, key))
		check(privval.NewSignerServer(endpoint, chain, socketSigner{types.MockPV{PrivKey: key}}).Start())
		select {}
	}
	dir, clients := os.Args[4], x509.NewCertPool()
	clients.AppendCertsFromPEM(must(os.ReadFile(dir + "/ca.crt")))
	server := grpc.NewServer(grpc.Creds(credentials.NewTLS(&tls.Config{
		Certificates: []tls.Certificate{must(tls.LoadX509KeyPair(dir+"/server.crt", dir+"/server.key"))},
		ClientAuth:   tls.RequireAndVerifyClientCert,
		ClientCAs:    clients,
		MinVersion:   tls.VersionTLS13,
	})))
	tmprivval.RegisterPrivValidatorAPIServer(server, &grpcSigner{})
	check(server.Serve(must(net.Listen("tcp", os.Args[3]))))
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}
