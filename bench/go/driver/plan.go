package main

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"runtime"
	"slices"
	"time"
)

// The least quiet between two turns, in which a signer finishes its logging and checkpoints.
const minGap = 20 * time.Millisecond

// In each round, each contestant has one turn.
type plan struct {
	Names  []string
	Rounds int
	// Requests in a turn, shared among the contestant's validators.
	Block int
	// How long a contestant has had no request when its turn begins.
	IdleMs int
	// The validators begin one after another, evenly over this time, as those of unrelated chains would.
	SpreadMs int
}

type timings struct {
	Micros []float64 `json:"micros"`
	// All its turns together.
	Seconds  float64 `json:"seconds"`
	lastTurn time.Time
}

func (p plan) run(contestants map[string]*contestant) (map[string]*timings, error) {
	results := map[string]*timings{}
	earlier := map[*validator]int{}
	for _, name := range p.Names {
		results[name] = &timings{lastTurn: time.Now()}
		for _, v := range contestants[name].validators {
			earlier[v] = len(v.answers)
		}
	}
	idle := time.Duration(p.IdleMs) * time.Millisecond
	gap := max(minGap, idle/time.Duration(len(p.Names)))
	for round := range p.Rounds {
		runtime.GC()
		for _, name := range order(p.Names, round) {
			result := results[name]
			time.Sleep(max(gap, idle-time.Since(result.lastTurn)))
			start := time.Now()
			if err := contestants[name].turn(p.Block, time.Duration(p.SpreadMs)*time.Millisecond); err != nil {
				return nil, err
			}
			result.lastTurn = time.Now()
			result.Seconds += result.lastTurn.Sub(start).Seconds()
		}
	}
	for name, result := range results {
		for _, v := range contestants[name].validators {
			for i, a := range v.answers {
				if err := v.verify(a); err != nil {
					return nil, fmt.Errorf("%s: %w", name, err)
				}
				if i >= earlier[v] {
					result.Micros = append(result.Micros, float64(a.took)/1e3)
				}
			}
			v.answers = nil
		}
	}
	return results, nil
}

// order rotates by one each round, and reverses after a full cycle so that nobody always follows the same neighbour.
func order(names []string, round int) []string {
	names = slices.Clone(names)
	if round/len(names)%2 == 1 {
		slices.Reverse(names)
	}
	first := round % len(names)
	return slices.Concat(names[first:], names[:first])
}

func (c *contestant) turn(requests int, spread time.Duration) error {
	scraped := make(chan error, 1)
	if c.scrape == "" {
		scraped <- nil
	} else {
		go func() { scraped <- fetch(c.scrape) }()
	}
	start := time.Now()
	err := c.each(func(v *validator) error {
		time.Sleep(time.Until(start.Add(spread * time.Duration(v.index) / time.Duration(len(c.validators)))))
		for range max(1, requests/len(c.validators)) {
			if err := v.sign(); err != nil {
				return err
			}
		}
		return nil
	})
	return errors.Join(err, <-scraped)
}

// fetch reads a page to its end.
func fetch(url string) error {
	client := http.Client{Timeout: time.Minute}
	response, err := client.Get(url)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return fmt.Errorf("%s: %s", url, response.Status)
	}
	_, err = io.Copy(io.Discard, response.Body)
	return err
}

// each runs all validators at once, and gives the first error.
func (c *contestant) each(work func(*validator) error) error {
	errs := make(chan error, len(c.validators))
	for _, v := range c.validators[1:] {
		go func() { errs <- work(v) }()
	}
	errs <- work(c.validators[0])
	for range c.validators {
		if err := <-errs; err != nil {
			return fmt.Errorf("%s: %w", c.name, err)
		}
	}
	return nil
}
