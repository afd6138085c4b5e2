"""The grammar of NMODL, for Lark's LALR parser.

Line ends mean nothing in NMODL. Blocks that can set only STATE variables, or nothing,
are skipped by counting their braces.
"""

GRAMMAR = r"""
start: _item*
_item: neuron | units | declarations | routine | define | include | local | verbatim
     | skipped | "UNITSON" | "UNITSOFF"

neuron: "NEURON" "{" (WORD | ",")* "}"
define: "DEFINE" NAME signed
include: "INCLUDE" STRING

units: "UNITS" "{" (alias | declared_constant | physical_constant)* "}"
alias: unit "=" unit
declared_constant: NAME "=" signed unit
physical_constant: NAME "=" unit "->"? unit
unit: "(" UNIT? ")"

declarations: section "{" (declaration | "," | "UNITSON" | "UNITSOFF")* "}"
!section: "PARAMETER" | "CONSTANT" | "ASSIGNED" | "STATE"
declaration: NAME _size? ("=" signed)? (unit | limits | first)*
_size: "[" (NAME | NUMBER) "]"
limits: "<" signed ("," signed)? ">" | "FROM" signed "TO" signed
first: "START" signed
!signed: ("+" | "-")? NUMBER

routine: kind [NAME] (arguments unit?)? ("SOLVEFOR" _names)? body
!kind: "INITIAL" | "BREAKPOINT" | "KINETIC" | "DERIVATIVE" | "PROCEDURE" | "FUNCTION"
     | "NET_RECEIVE" | "CONSTRUCTOR" | "BEFORE" | "AFTER"
arguments: "(" (argument ("," argument)*)? ")"
argument: NAME unit?

// The outer braces are spelled out, or the lexer would expect more TEXT after them.
skipped: _skipped_kind TEXT* "{" _skipped_part* "}"
       | "FUNCTION_TABLE" NAME arguments unit?
_skipped_kind: "LINEAR" | "NONLINEAR" | "DISCRETE" | "INDEPENDENT" | "DESTRUCTOR"
_skipped_part: TEXT | VERBATIM | braces
braces: "{" _skipped_part* "}"

body: "{" _statement* "}"
_statement: assignment | call | branch | loop | repeat | local | solve | verbatim | body
          | reaction | flux | conserve | compartment | derivative | table | inert
          | "PROTECT" assignment
assignment: variable "=" _expression
branch: ("if" | "IF") "(" _expression ")" body (("else" | "ELSE") (body | branch))?
loop: "FROM" NAME "=" _expression "TO" _expression ("BY" _expression)? body
repeat: ("while" | "WHILE") "(" _expression ")" body
      | "FOR_NETCONS" arguments body -> connections
local: "LOCAL" own ("," own)*
own: NAME _size?
solve: "SOLVE" NAME ("METHOD" NAME | steady)?
steady: "STEADYSTATE" NAME
derivative: PRIME ("[" _expression "]")? "=" _expression
table: "TABLE" _names? ("DEPEND" _names)? "FROM" _expression "TO" _expression "WITH" _count
verbatim: VERBATIM

reaction: "~" side "<->" side "(" _expression "," _expression ")"
        | "~" side "->" side "(" _expression ")"
flux: "~" side "<<" "(" _expression ")"
side: (species ("+" species)*)?
species: [NUMBER] variable
conserve: "CONSERVE" side "=" _expression
compartment: ("COMPARTMENT" | "LONGITUDINAL_DIFFUSION") (NAME ",")? _expression members
members: "{" NAME* "}"

// Statements that change no variable that a rate could read.
inert: "WATCH" watched ("," watched)*
     | "CONDUCTANCE" NAME ("USEION" NAME)?
     | "INITIAL" body
     | "UNITSON" | "UNITSOFF" | "MUTEXLOCK" | "MUTEXUNLOCK"
watched: "(" _expression ")" _count
_count: NUMBER | NAME
_names: NAME ("," NAME)*

_expression: either
?either: both | both (OR both)+ -> chain
?both: comparison | comparison (AND comparison)+ -> chain
?comparison: sum | sum (COMPARE sum)+ -> chain
?sum: product | product ((PLUS | MINUS) product)+ -> chain
?product: factor | factor (TIMES factor)+ -> chain
?factor: (PLUS | MINUS | NOT) factor -> unary
       | atom "^" factor -> power
       | atom
?atom: NUMBER unit? -> number
     | STRING -> string
     | "(" _expression ")" -> group
     | variable
     | call
variable: NAME ("[" _expression "]")?
call: NAME "(" (_expression ("," _expression)*)? ")"

OR: "||"
AND: "&&"
COMPARE: /[<>=!]=|>|<(?!<|->)/
PLUS: "+"
MINUS: "-"
NOT: "!"
TIMES: "*" | "/"
NAME: /[A-Za-z_][A-Za-z0-9_]*/
PRIME.2: /[A-Za-z_][A-Za-z0-9_]*'+/
NUMBER: /([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?/
STRING: /"(\\.|[^"\\])*"/
UNIT: /([^(){}\s]|\([^(){}\n]*\))([^(){}\n]|\([^(){}\n]*\))*/
WORD: /[^{},:?\s]+/
TEXT: /[^{}:?\s]+/
VERBATIM.3: /VERBATIM\b[\s\S]*?(ENDVERBATIM|\Z)/
COMMENT.3: /COMMENT\b[\s\S]*?(ENDCOMMENT|\Z)/
REMARK.3: /([:?]|TITLE\b|REPRESENTS\b)[^\n]*/

%ignore COMMENT
%ignore REMARK
%ignore /[\s\x1a]+/
"""
