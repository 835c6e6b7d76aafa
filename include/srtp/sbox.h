/* SPDX-License-Identifier: BSD-2-Clause */
/* AES's S-box as a circuit, for 64 bytes at once. */
#pragma once

#include "srtp/bits.h"

/* aes_sub_bytes() does not add this. MixColumns leaves it as it is, so the next round key can. */
#define AES_SBOX_CONSTANT 0x63

struct aes_state {
	__u64 bit[8];
};

#define XOR(x, y) ((x) = opaque((x) ^ (y)))
#define AND(x, y) ((x) = opaque((x) & (y)))

/*
 * SubBytes, as the circuit of 113 gates that Cagdas Calik derived from Boyar and Peralta's ("A new
 * combinational logic minimization technique with applications to cryptology", 2010).
 *
 * Each statement is one instruction of BPF, for eight registers. The order of the gates, and of the
 * terms in each sum, was found by simulated annealing, for few spills and a short critical path. It
 * takes 180 instructions, where clang makes about 220 of the circuit as published.
 */
SHARED void aes_sub_bytes(struct aes_state *state)
{
	volatile __u64 *bit = state->bit, kept[15];
	__u64 a, b, c, d, e, f, g, h;

	/* clang-format off */
	a = bit[1]; b = bit[7]; XOR(a, b); c = bit[0]; d = bit[5]; XOR(d, c); e = bit[6]; XOR(d, e);
	f = bit[2]; g = f; XOR(g, b); XOR(b, d); h = bit[4]; XOR(h, f); kept[0] = a; XOR(a, h);
	kept[1] = d; d = bit[3]; XOR(d, a); XOR(e, d); XOR(d, f); f = c; XOR(f, d); kept[2] = d;
	AND(d, a); kept[3] = h; XOR(h, g); kept[4] = b; XOR(b, h); kept[5] = a; XOR(a, b);
	kept[6] = a; AND(a, f); XOR(a, d); XOR(a, e); XOR(e, h); kept[7] = b; AND(b, c); XOR(b, d);
	d = kept[1]; kept[8] = f; XOR(f, d); XOR(c, e); kept[9] = h; AND(h, e); kept[10] = e;
	XOR(e, f); XOR(b, g); kept[11] = g; AND(g, f); kept[12] = f; XOR(f, g); XOR(b, f);
	XOR(b, h); f = kept[4]; AND(f, c); kept[13] = c; XOR(c, d); XOR(f, g); g = kept[3];
	AND(g, e); kept[14] = e; e = bit[1]; XOR(f, e); XOR(e, d); AND(d, e); XOR(a, g); XOR(a, h);
	XOR(d, g); g = kept[0]; XOR(h, g); AND(g, c); XOR(f, d); XOR(h, c); XOR(h, g); XOR(d, h);
	g = d; AND(g, a); h = b; XOR(h, g); AND(h, f); XOR(h, g); XOR(f, g); XOR(a, b); XOR(d, f);
	XOR(g, d); AND(g, h); XOR(g, d); XOR(f, g); XOR(h, d); AND(d, a); XOR(d, b); AND(g, d);
	XOR(g, a); a = d; XOR(a, g); AND(c, a); AND(e, g); b = kept[0]; AND(a, b); XOR(e, a);
	b = kept[4]; AND(b, d); XOR(b, a); a = bit[0]; AND(a, h); kept[0] = e; e = kept[7];
	AND(e, h); kept[4] = e; e = kept[2]; AND(e, f); XOR(a, e); kept[2] = f; XOR(f, h);
	kept[7] = b; b = kept[6]; AND(b, f); kept[6] = b; b = kept[8]; AND(b, f); XOR(f, g);
	XOR(b, e); e = kept[13]; AND(e, d); XOR(e, a); XOR(d, h); h = kept[1]; AND(g, h); XOR(g, c);
	h = kept[11]; AND(h, f); XOR(e, c); c = kept[12]; AND(c, f); XOR(c, a); XOR(f, d);
	a = kept[14]; AND(a, f); XOR(b, g); XOR(a, g); XOR(c, a); g = kept[10]; AND(g, d);
	XOR(g, a); a = kept[9]; AND(d, a); a = kept[7]; XOR(a, c); XOR(h, g); XOR(h, a); XOR(h, d);
	bit[5] = h; h = kept[3]; AND(f, h); XOR(d, f); f = kept[2]; h = kept[5]; AND(f, h);
	XOR(f, b); h = kept[6]; XOR(h, d); XOR(f, h); bit[4] = f; XOR(g, f); bit[6] = g; XOR(f, e);
	bit[3] = f; f = kept[0]; XOR(f, e); XOR(f, d); bit[0] = f; XOR(f, c); bit[1] = f; XOR(g, b);
	bit[7] = g; b = kept[4]; XOR(b, h); XOR(b, a); bit[2] = b;
	/* clang-format on */
}

#undef XOR
#undef AND
