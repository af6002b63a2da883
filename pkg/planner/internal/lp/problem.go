// Package lp solves the planner's linear programs. Every variable has two finite bounds, so any
// basis is dual feasible: the dual simplex needs no first phase, resumes from wherever it stopped
// when bounds change, and can give up as soon as it knows that the optimum is not good enough.
// It never reads a clock; effort is counted in operations. Nothing here is safe for concurrent use.
package lp

import (
	"bufio"
	"fmt"
	"io"
)

// Problem is a linear program to minimise. The zero value is empty.
type Problem struct {
	vars []variable
	rows []row
}

type variable struct {
	name         string
	lo, hi, cost float64
	binary       bool
	entries      []entry
}

type row struct {
	name  string
	equal bool
	limit float64
}

type entry struct {
	index int
	value float64
}

// Var adds a variable and returns its index.
func (p *Problem) Var(name string, lo, hi, cost float64) int {
	p.vars = append(p.vars, variable{name: name, lo: lo, hi: hi, cost: cost})
	return len(p.vars) - 1
}

// Binary adds a variable that Branch and Write hold to 0 or 1.
func (p *Problem) Binary(name string, cost float64) int {
	p.vars = append(p.vars, variable{name: name, hi: 1, cost: cost, binary: true})
	return len(p.vars) - 1
}

// AtMost adds a row whose terms may sum to no more than limit, and returns its index.
func (p *Problem) AtMost(name string, limit float64) int {
	p.rows = append(p.rows, row{name, false, limit})
	return len(p.rows) - 1
}

// Equal adds a row whose terms must sum to value, and returns its index.
func (p *Problem) Equal(name string, value float64) int {
	p.rows = append(p.rows, row{name, true, value})
	return len(p.rows) - 1
}

// Add adds a term to a row.
func (p *Problem) Add(row int, coefficient float64, v int) {
	entries := p.vars[v].entries
	if last := len(entries) - 1; last >= 0 && entries[last].index == row {
		entries[last].value += coefficient
	} else if coefficient != 0 {
		p.vars[v].entries = append(entries, entry{row, coefficient})
	}
}

// AddCost adds a term to the objective.
func (p *Problem) AddCost(cost float64, v int) { p.vars[v].cost += cost }

// Write writes the problem in CPLEX's LP format. With negate, it maximises the negated objective.
func (p *Problem) Write(w io.Writer, comment string, negate bool) error {
	sense, sign := "Minimize", 1.0
	if negate {
		sense, sign = "Maximize", -1
	}
	var objective []entry
	rows := make([][]entry, len(p.rows))
	for j, v := range p.vars {
		if v.cost != 0 || len(v.entries) == 0 {
			objective = append(objective, entry{j, sign * v.cost})
		}
		for _, e := range v.entries {
			rows[e.index] = append(rows[e.index], entry{j, e.value})
		}
	}
	out := bufio.NewWriter(w)
	sum := func(name string, terms []entry) {
		if len(terms) == 0 {
			terms = []entry{{}} // the format has no empty sum
		}
		fmt.Fprintf(out, " %s:", name)
		for i, t := range terms {
			if i%4 == 3 {
				fmt.Fprint(out, "\n  ") // readers limit the length of a line
			}
			fmt.Fprintf(out, " %+.12g %s", t.value, p.vars[t.index].name)
		}
	}
	fmt.Fprintf(out, "%s%s\n", comment, sense)
	sum("objective", objective)
	fmt.Fprint(out, "\nSubject To\n")
	for i, r := range p.rows {
		sum(r.name, rows[i])
		relation := "<="
		if r.equal {
			relation = "="
		}
		fmt.Fprintf(out, " %s %.12g\n", relation, r.limit)
	}
	fmt.Fprintln(out, "Bounds")
	for _, v := range p.vars {
		if !v.binary {
			fmt.Fprintf(out, " %.12g <= %s <= %.12g\n", v.lo, v.name, v.hi)
		}
	}
	fmt.Fprintln(out, "Binaries")
	for _, v := range p.vars {
		if v.binary {
			fmt.Fprintf(out, " %s\n", v.name)
		}
	}
	fmt.Fprintln(out, "End")
	return out.Flush()
}
