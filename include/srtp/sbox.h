/* SPDX-License-Identifier: BSD-2-Clause */
/* AES's S-box as a circuit, for 64 bytes at once. */
#pragma once

#include "srtp/bits.h"

/* aes_sub_bytes() does not add this. MixColumns leaves it as it is, so the next round key can. */
#define AES_SBOX_CONSTANT 0x63

/* Word i holds bit i of each byte. */
struct aes_state {
	__u64 bit[8];
};

/*
 * SubBytes, as the circuit of 113 gates that Cagdas Calik derived from Boyar and Peralta's ("A new
 * combinational logic minimization technique with applications to cryptology", 2010). The names are
 * the circuit's. Each gate stands close to its first use, since BPF has few registers.
 */
SHARED void aes_sub_bytes(struct aes_state *state)
{
	__u64 *bit = state->bit;
	const __u64 u0 = bit[7], u1 = bit[6], u2 = bit[5], u3 = bit[4];
	const __u64 u4 = bit[3], u5 = bit[2], u6 = bit[1], u7 = bit[0];

	/* A change of basis, and the products that lead from GF(256) down to GF(16). */
	const __u64 t0 = u1 ^ u2, y14 = u3 ^ u5, y13 = u0 ^ u6, y12 = y13 ^ y14, t1 = u4 ^ y12;
	const __u64 y15 = t1 ^ u5, y20 = t1 ^ u1, y9 = u0 ^ u3, y8 = u0 ^ u5;
	const __u64 y1 = t0 ^ u7, y4 = y1 ^ u3, y2 = y1 ^ u0, y5 = y1 ^ u6;
	const __u64 t2 = y12 & y15, y3 = y5 ^ y8, y6 = y15 ^ u7;
	const __u64 t17 = (y3 & y6) ^ t2 ^ y20, t6 = (y4 & u7) ^ t2;
	const __u64 y11 = y20 ^ y9, y10 = y15 ^ t0, y17 = y10 ^ y11, t12 = y9 & y11;
	const __u64 t14 = (y14 & y17) ^ t12, t21 = t17 ^ t14, t16 = (y8 & y10) ^ t12;
	const __u64 t22 = t6 ^ t16 ^ y10 ^ y8, y16 = t0 ^ y11, t7 = y13 & y16, y7 = u7 ^ y11;
	const __u64 t23 = (y5 & y1) ^ t7 ^ t14 ^ y13 ^ y16, t24 = (y2 & y7) ^ t7 ^ t16 ^ u0 ^ y16;

	/* The inverse in GF(16). */
	const __u64 t25 = t21 ^ t22, t26 = t21 & t23, t27 = t24 ^ t26, t29 = (t25 & t27) ^ t22;
	const __u64 t33 = ((t22 ^ t26) & (t23 ^ t24)) ^ t24, t36 = t24 & (t27 ^ t33);
	const __u64 t37 = t36 ^ t23 ^ t33, t40 = t25 ^ (t29 & (t27 ^ t36));

	/* The products that lead back up, and the affine map. */
	const __u64 t42 = t29 ^ t33, t41 = t40 ^ t37, t45 = t42 ^ t41;
	const __u64 z15 = t42 & y9, tc1 = z15 ^ (t45 & y14), tc2 = (t37 & y3) ^ tc1;
	const __u64 t44 = t33 ^ t37, tc3 = (t44 & y12) ^ tc2, tc21 = tc2 ^ (t33 & y4);
	const __u64 z0 = t44 & y15, tc4 = z0 ^ (t33 & u7), tc5 = (t37 & y6) ^ z0;
	const __u64 t43 = t29 ^ t40, z3 = t43 & y16, tc6 = z3 ^ (t40 & y1), s3 = tc3 ^ tc6 ^ tc5;
	const __u64 tc14 = tc4 ^ z3 ^ (t29 & y7), tc18 = (t40 & y5) ^ tc1 ^ tc14;
	const __u64 z12 = t43 & y13, tc8 = (t45 & y17) ^ tc6, tc16 = (t42 & y11) ^ tc8;
	const __u64 tc10 = tc8 ^ (t41 & y10) ^ z12 ^ tc4, tc17 = (t29 & y2) ^ tc10;

	bit[0] = z12 ^ tc18;
	bit[1] = tc10 ^ tc18;
	bit[2] = tc21 ^ tc17;
	bit[3] = tc14 ^ s3;
	bit[4] = s3;
	bit[5] = tc17 ^ z15 ^ tc16 ^ (t41 & y8);
	bit[6] = s3 ^ tc16;
	bit[7] = tc3 ^ tc16;
}
