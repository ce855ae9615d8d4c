// Each line with a mistake ends in the finding that it must get: the level, the rule, and what was meant.
// No other line may get an error or a warning. The benchmark holds the errors against SUSHI's build.
Alias: LNC = http://loinc.org
Alias: $sct = http://snomed.info/sct

CodeSystem: Colours
* #red "Red"
  * #dark "Dark red"
* #green "Green"
* #green "Green again" // error invalid-concept
* #blue #navy "Navy" // error unknown-code
* #red ^designation[0].value = "Rot"
* #red ^desigation[0].value = "Rot" // error invalid-caret-path designation
* ^caseSensitive = "true" // error invalid-value true

ValueSet: AllColours
* include codes from system Colours
* LNC#1-8

ValueSet: WrongSystem
* include codes from system Colors // error unknown-name Colours

ValueSet: WrongCode
* Colours#gren // error unknown-code green

ValueSet: WrongImport
* include codes from valueset AllColors // error unknown-name AllColours

ValueSet: WrongFilter
* include codes from system $sct where concept is-a true // error invalid-concept

Profile: NoParent
Parent: Pateint // error profile-parent-valid Patient
* anything 1..1

Extension: WrongParent
Parent: Patient // error profile-parent-valid

Extension: Flavour
Context: Patient.name
* value[x] only code

Extension: Born
Parent: patient-birthPlace

Extension: Both
Context: Patient.nmae // error unknown-element name
* value[x] only string
* extension contains part 0..1 // error invalid-extension

Extension: Pair
* extension contains left 1..1 and right 0..1
* extension[left].value[x] only string
* extension[left].value[x] 1..1
* extension[right].value[x] only Quantity

Profile: Pa
Parent: Patient
* identifier ^slicing.discriminator[0].type = #value
* identifier ^slicing.discriminator[0].path = "system"
* identifier ^slicing.rules = #open
* identifier contains mrn 0..1
* identifier[mrn].system 1..1
* identifier[mrn].system = "urn:mrn"
* identifier[mrn].value 1..1
* extension contains Flavour named flavour 0..1 and Pair named pair 0..*
* photo 0..0
* deceased[x] only boolean

Profile: WrongPatient
Parent: Pa
* birthdate 1..1 // error unknown-element birthDate
* gender 0..* // error cardinality-conflicts
* name ^shrot = "x" // error invalid-caret-path short
* name ^min = "1" // error invalid-value 1
* ^experimental = yes // error invalid-value
* gender from AllColours (preferred) // error binding-strength-weakening
* maritalStatus from AllColors (required) // error binding-without-valueset AllColours
* maritalStatus from Colours (required) // error invalid-binding
* birthDate from AllColours (required) // error invalid-binding
* telecom contains phone 0..1 // error invalid-slicing
* identifier[MRN] MS // error unknown-slice mrn
* identifier[0] MS // error invalid-index
* identifier contains mrn 0..1 // error slice-name-collision
* identifier[mrn].system = "urn:other" // error conflicting-value
* generalPractitioner only Reference(Nobody) // error unknown-name
* managingOrganization only Reference(Pa) // error invalid-type
* deceasedDateTime MS // error unknown-element
* multipleBirth MS // error unknown-element multipleBirth[x]
* extension contains Flavor named other 0..1 // error unknown-name Flavour
* extension contains inline 0..1 // error invalid-extension
* modifierExtension contains Flavour named flavour 0..1 // error invalid-extension
* extension[Flavour].valueString MS // error unknown-element
* extension[pair].extension[lefft] MS // error unknown-slice left
* status = #draft // error unknown-element ^status
* contact
  * nam MS // error unknown-element name
    * family MS
  * name.family 1..1
* insert Require(adress) // error unknown-element

RuleSet: Require(path)
* {path} 1..1

Profile: Ob
Parent: Observation
* obeys inv-1
* code = LNC#1-8
* subject only Reference(Pa)
* valueQuantity only SimpleQuantity
* code ^condition[+] = inv-1
* performer[Practitioner] ^short = "Who"

Profile: WrongObservation
Parent: Observation
* value[x] only Address // error invalid-type
* status 0..1 // error required-field-override
* code = LCN#1-8 // error unknown-name LNC
* method = sct#1 // error unknown-name $sct
* effective[x] = "2020" // error invalid-value
* category ^slicing.rules = #open
* category ^slicing.discriminator.type = #pattern
* category ^slicing.discriminator.path = "$this"
* category 0..1
* category contains a 1..1 and b 1..1 // error cardinality-conflicts

Logical: Model
* name 0..1 strng "Name" // error unknown-name string
* part 0..* BackboneElement "Part"
  * size 1..1 Quantity "Size"
* either 0..1 string or boolean "Either" // error invalid-element
* part.size ^short = "Size"
* part.sise ^short = "Size" // error unknown-element size

Invariant: inv-1
Description: "Something holds"
Severity: #error
* expresion = "true" // error unknown-element expression

Mapping: PaToV2
Source: Pa
Target: "urn:v2"
* name -> "PID-5"
* nmae -> "PID-5" // error unknown-element name

Instance: nothing
InstanceOf: Pp // error unknown-name Pa

Instance: abstract
InstanceOf: DomainResource // error invalid-type

Instance: right
InstanceOf: Pa
* identifier[mrn].value = "1"
* name[+]
  * given[+] = "A"
  * given[+] = "B"
  * family = "C"
* name[+].text = "D"
* name[=].use = #nickname
* birthDate = 1980-04-03
* birthDate.extension[patient-birthTime].valueDateTime = "1980-04-03T10:00:00Z"
* extension[flavour].valueCode = #sweet
* extension[pair].extension[left].valueString = "x"
* contained[0] = clinic
* contained[0].name = "Clinic"
* contained[1].resourceType = "Practitioner"
* contained[1].active = true
* managingOrganization = Reference(clinic)

Profile: Packed
Parent: Bundle
* meta.profile 1..*
* entry.resource only Patient or Organization
* entry.extension contains Flavour named flavour 0..*
* entry.extension[flavour] contains sweet 0..1

Instance: packed
InstanceOf: Packed
* meta.versionId = "1"
* type = #collection
* entry
  * .resource = clinic

Instance: clinic
InstanceOf: Organization
Usage: #inline

Instance: wrong
InstanceOf: Pa
* gender = "male" // error invalid-value #male
* birthDate = "03/04/1980" // error invalid-value
* name[=].family = "C" // error invalid-index name[+]
* name[0].text = Someone // error invalid-value "Someone"
* active = #true // error invalid-value true
* multipleBirthInteger = 1.5 // error invalid-value
* maritalStatus = Colours#blue // error unknown-code
* maritalStatus[1].text = "x" // error invalid-index
* photo.title = "x" // error cardinality-conflicts
* managingOrganization = Reference(right) // error invalid-value
* generalPractitioner[0] = clinic // error invalid-value Reference(clinic)
* generalPractitioner[1] = Refernce(clinic) // error unknown-name Reference
* address[0] = nowhere // error unknown-name
* meta.profile[0] = Canonical(Obb) // error unknown-name Ob

Instance: doubtful
InstanceOf: Patient
* hello // warning unknown-element
* extension[Born].url = "http://hl7.org/fhir/StructureDefinition/patient-birthPlace"
* gender = #mail // warning unknown-code male
* birthDate = "1980-02-30" // warning invalid-value
* managingOrganization = Reference(clinik) // warning unknown-name clinic

Instance: no-status // error instance-required-fields-missing
InstanceOf: Ob
* subject = Reference(right)

Instance: no-value // error instance-required-fields-missing
InstanceOf: Pa
* identifier[mrn].use = #usual

Instance: no-part // error instance-required-fields-missing
InstanceOf: Pa
* extension[pair].extension[right].valueQuantity = 1 'mg'

Instance: other-code
InstanceOf: Ob
* status = #final
* code = LNC#2-6 // error conflicting-value
* valueQuantity = 5 // error invalid-value

Profile: Reconsidered
Parent: Observation
* ^id = "a b" // error invalid-identifier
* code contains a 0..1 // error invalid-slicing
* effectivePeriod MS
* effective[x] only dateTime // error invalid-type
* method = LNC#1-8
* method.coding.code = #2-6 // error conflicting-value
* category = LNC#1-8
* category.coding = LNC#2-6
* valueQuantity.value = 5
* valueQuantity = 6 'mg' // error conflicting-value

ValueSet: OnlyExcluded
* exclude LNC#1-8 // error invalid-concept

ValueSet: Misfiltered
* LNC#1-8
* LNC#2-6 ^designation.value = "x" // error invalid-concept
* codes from system LNC where parent exists "maybe" // error invalid-concept
* codes from valueset http://example.org/vs where parent = "x" // error invalid-concept

Instance: Under_scored // error invalid-identifier
InstanceOf: Patient
* birthDate = 1980 // error invalid-value "1980"

Instance: holder
InstanceOf: Bundle
* type = #collection
* entry.resource = holder // error invalid-value

Instance: twin
InstanceOf: http://hl7.org/fhir/StructureDefinition/Patient
* id = "doubtful" // error duplicate-definition
