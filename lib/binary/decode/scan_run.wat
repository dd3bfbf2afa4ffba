;; The scanner's fast loop: sound orders and trades that continue one stream. It stops at anything
;; else, which record_check.ts then judges, so it may decline a sound record but never accept a bad one.
;; After a change, run `deno task kernel`.
;;
;; The memory, as scan_run.ts maps it:
;;   0x00000  the buffer
;;   0x40000  byte by type byte: 1 for an order, 2 for a trade, plus 4 if the type is selected
;;   0x40100  byte by side byte: 1 for B and S
;;   0x40200  i64 by type byte: the selected records
;;   0x41000  records that have waited for their turn, which this loop does not read
;;   0x50000  i32 list: where each selected record starts
;;   0x70000  byte by token: 4 if it is selected
;;   0xb0000  i64 by token: all records
(module
  (memory (export "memory") 43 43)

  ;; Returns where it stopped, the new length of the list, the next sequence number, and the last record taken.
  (func (export "scanRun")
    (param $at i32) (param $end i32) (param $count i32) (param $seq i32) (param $stream i32) (param $trailer i32)
    (result i32 i32 i32 i32)
    (local $last i32) (local $type i32) (local $kind i32) (local $token i32) (local $next i32) (local $slot i32)
    (local $orderHead i64) (local $zeroBits v128) (local $ids v128) (local $largestId v128)

    (local.set $last (i32.const -1))
    (local.set $end (i32.sub (local.get $end) (i32.add (i32.const 45) (local.get $trailer))))
    ;; A record's first eight bytes: length, stream and sequence number.
    (local.set $orderHead (i64.or
      (i64.shl (i64.extend_i32_u (local.get $seq)) (i64.const 32))
      (i64.extend_i32_u (i32.or
        (i32.shl (local.get $stream) (i32.const 16))
        (i32.add (i32.const 38) (local.get $trailer))))))
    ;; The bits that must be 0 in the 16 bytes from the quantity on: its sign and, in a capture, all but one of the flag.
    (local.set $zeroBits (select
      (v128.const i8x16 0 0 0 0x80 0 0 0 0 0 0 0 0 0xfe 0 0 0)
      (v128.const i8x16 0 0 0 0x80 0 0 0 0 0 0 0 0 0 0 0 0)
      (local.get $trailer)))
    (local.set $largestId (v128.const i32x4 -1 0x433fffff -1 0x433fffff))

    (block $stop
      (loop $record
        (br_if $stop (i32.gt_s (local.get $at) (local.get $end)))
        (local.set $type (i32.load8_u offset=8 (local.get $at)))
        (local.set $kind (i32.load8_u offset=0x40000 (local.get $type)))

        ;; A branch, not a table, gives the size: the processor can then guess where the next record starts.
        (if (i64.eq (i64.load (local.get $at)) (local.get $orderHead))
          (then
            (br_if $stop (i32.eqz (i32.and (local.get $kind) (i32.load8_u offset=0x40100 (i32.load8_u offset=29 (local.get $at))))))
            (br_if $stop (v128.any_true (v128.and (v128.load offset=34 (local.get $at)) (local.get $zeroBits))))
            (local.set $token (i32.load offset=25 (local.get $at)))
            (local.set $ids (v128.load64_zero offset=17 (local.get $at)))
            (local.set $next (i32.add (local.get $at) (i32.add (i32.const 38) (local.get $trailer)))))
          (else
            (br_if $stop (i64.ne (i64.load (local.get $at)) (i64.add (local.get $orderHead) (i64.const 7))))
            (br_if $stop (i32.eqz (i32.and (local.get $kind) (i32.const 2))))
            (br_if $stop (v128.any_true (v128.and (v128.load offset=41 (local.get $at)) (local.get $zeroBits))))
            (local.set $token (i32.load offset=33 (local.get $at)))
            (local.set $ids (v128.load offset=17 (local.get $at)))
            (local.set $next (i32.add (local.get $at) (i32.add (i32.const 45) (local.get $trailer))))))

        ;; Each id is a whole number. Bounding its upper half also rules out the negative, the huge and NaN.
        (br_if $stop (v128.any_true (v128.xor
          (local.get $ids)
          (f64x2.trunc (i32x4.min_u (local.get $ids) (local.get $largestId))))))
        ;; The time is not negative, and the token is one of the 2^18 that the tables hold.
        (br_if $stop (i32.lt_s (i32.load offset=13 (local.get $at)) (i32.const 0)))
        (br_if $stop (i32.ge_u (local.get $token) (i32.const 0x40000)))

        (local.set $slot (i32.shl (local.get $token) (i32.const 3)))
        (i64.store offset=0xb0000 (local.get $slot) (i64.add (i64.load offset=0xb0000 (local.get $slot)) (i64.const 1)))
        (if (i32.and (local.get $kind) (i32.load8_u offset=0x70000 (local.get $token)))
          (then
            (local.set $slot (i32.shl (local.get $type) (i32.const 3)))
            (i64.store offset=0x40200 (local.get $slot) (i64.add (i64.load offset=0x40200 (local.get $slot)) (i64.const 1)))
            (i32.store offset=0x50000 (i32.shl (local.get $count) (i32.const 2)) (local.get $at))
            (local.set $count (i32.add (local.get $count) (i32.const 1)))))

        (local.set $last (local.get $at))
        (local.set $at (local.get $next))
        (local.set $orderHead (i64.add (local.get $orderHead) (i64.const 0x100000000)))
        (br $record)))
    (local.get $at)
    (local.get $count)
    (i32.wrap_i64 (i64.shr_u (local.get $orderHead) (i64.const 32)))
    (local.get $last)))
