// The benchmark's driver plays the node. It takes one JSON command a line on standard input, answers each with one
// line, and ends with its input. The signers' processes belong to run.mjs.
package main

import (
	"encoding/json"
	"fmt"
	"os"
	"runtime/debug"
)

type command struct {
	Op   string
	Name string
	// For "listen".
	Transport  string
	Validators int
	Dir        string
	// For "connect".
	Chain   string
	Address string
	TLS     string
	// The signer is known to leave extension signatures out of its replies.
	DropsExtensions bool
	// A URL to fetch during each of its turns.
	Scrape string
	// For "run".
	plan
}

type contestant struct {
	name       string
	scrape     string
	validators []*validator
}

func main() {
	// Garbage is collected between rounds, never during a request.
	debug.SetGCPercent(-1)
	contestants := map[string]*contestant{}
	in, out := json.NewDecoder(os.Stdin), json.NewEncoder(os.Stdout)
	for {
		var c command
		if in.Decode(&c) != nil {
			return
		}
		if contestants[c.Name] == nil {
			contestants[c.Name] = &contestant{name: c.Name}
		}
		var result any
		var err error
		switch c.Op {
		case "listen":
			result, err = contestants[c.Name].listen(c.Transport, c.Validators, c.Dir)
		case "connect":
			err = contestants[c.Name].connect(c)
		case "run":
			result, err = c.plan.run(contestants)
		default:
			err = fmt.Errorf("unknown command %q", c.Op)
		}
		reply := map[string]any{"result": result}
		if err != nil {
			reply = map[string]any{"error": err.Error()}
		}
		if out.Encode(reply) != nil {
			return
		}
	}
}
