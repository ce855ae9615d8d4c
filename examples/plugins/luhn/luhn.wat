;; A WebAssembly plugin for ABI version 1: Luhn check digits, as many patient and provider identifiers have them.
;; Build it with `node build.mjs`, then list it:
;;
;;   [[apps.sandbox.plugins]]
;;   module = "./examples/plugins/luhn/luhn.wasm"
(module
  (@custom "brazier"
    "{\"abi\": 1, \"module\": \"example:luhn\", \"pages\": 1, \"functions\": ["
    "  {\"name\": \"isValid\", \"params\": [\"digits: string\"], \"returns\": \"boolean\"},"
    "  {\"name\": \"withCheckDigit\", \"params\": [\"digits: string\"], \"returns\": \"string\"}"
    "]}")

  (import "brazier" "memory" (memory 1))
  (import "brazier" "fail" (func $fail (param $message i32) (param $length i32)))

  (data (i32.const 16) "expected one or more digits")

  ;; A bump allocator that starts over whenever every buffer has been freed.
  (global $start i32 (i32.const 64))
  (global $next (mut i32) (i32.const 64))
  (global $live (mut i32) (i32.const 0))

  (func $alloc (export "brazier_alloc") (param $length i32) (result i32)
    (local $address i32) (local $missing i32)
    (local.set $address (global.get $next))
    (local.set $missing
      (i32.sub
        (i32.add (i32.shr_u (i32.add (local.get $address) (local.get $length)) (i32.const 16)) (i32.const 1))
        (memory.size)))
    (if (i32.gt_s (local.get $missing) (i32.const 0))
      (then (if (i32.eq (memory.grow (local.get $missing)) (i32.const -1)) (then (return (i32.const 0))))))
    (global.set $next (i32.add (local.get $address) (local.get $length)))
    (global.set $live (i32.add (global.get $live) (i32.const 1)))
    (local.get $address))

  (func (export "brazier_free") (param $address i32) (param $length i32)
    (global.set $live (i32.sub (global.get $live) (i32.const 1)))
    (if (i32.eqz (global.get $live)) (then (global.set $next (global.get $start)))))

  ;; The Luhn sum modulo 10, or -1 unless the text is one or more digits. $double is 1 if the last digit is doubled.
  (func $sum (param $text i32) (param $length i32) (param $double i32) (result i32)
    (local $sum i32) (local $digit i32)
    (if (i32.eqz (local.get $length)) (then (return (i32.const -1))))
    (loop $digits
      (local.set $length (i32.sub (local.get $length) (i32.const 1)))
      (local.set $digit (i32.sub (i32.load8_u (i32.add (local.get $text) (local.get $length))) (i32.const 48)))
      (if (i32.gt_u (local.get $digit) (i32.const 9)) (then (return (i32.const -1))))
      (local.set $digit (i32.shl (local.get $digit) (local.get $double)))
      (if (i32.gt_u (local.get $digit) (i32.const 9))
        (then (local.set $digit (i32.sub (local.get $digit) (i32.const 9)))))
      (local.set $sum (i32.rem_u (i32.add (local.get $sum) (local.get $digit)) (i32.const 10)))
      (local.set $double (i32.eqz (local.get $double)))
      (br_if $digits (local.get $length)))
    (local.get $sum))

  ;; An argument is only lent: the host frees it.
  (func (export "isValid") (param $text i32) (param $length i32) (result i32)
    (i32.eqz (call $sum (local.get $text) (local.get $length) (i32.const 0))))

  ;; The result is a buffer of its own, which the host frees.
  (func (export "withCheckDigit") (param $text i32) (param $length i32) (result i64)
    (local $sum i32) (local $result i32)
    (local.set $sum (call $sum (local.get $text) (local.get $length) (i32.const 1)))
    (if (i32.lt_s (local.get $sum) (i32.const 0)) (then (call $fail (i32.const 16) (i32.const 27))))
    (local.set $result (call $alloc (i32.add (local.get $length) (i32.const 1))))
    (if (i32.eqz (local.get $result)) (then (unreachable)))
    (memory.copy (local.get $result) (local.get $text) (local.get $length))
    (i32.store8
      (i32.add (local.get $result) (local.get $length))
      (i32.add (i32.const 48) (i32.rem_u (i32.sub (i32.const 10) (local.get $sum)) (i32.const 10))))
    (i64.or
      (i64.shl (i64.extend_i32_u (local.get $result)) (i64.const 32))
      (i64.extend_i32_u (i32.add (local.get $length) (i32.const 1))))))
