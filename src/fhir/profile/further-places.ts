/**
 * Where HL7 allows R4's extensions today, beyond the contexts that R4 published. Its validator always loads its
 * extensions pack, so guides rely on these. `Type.*` is any element of that type.
 */
import { CORE } from './structure.ts';

const BY_IDS = {
  'capabilitystatement-expectation': 'CapabilityStatement.* SearchParameter.*',
  'coding-sctdescid': `CodeSystem.concept.display CodeSystem.concept.designation ValueSet.expansion.contains.display
    ValueSet.expansion.contains.designation`,
  'condition-assertedDate': 'AllergyIntolerance',
  'contactpoint-area contactpoint-country contactpoint-extension contactpoint-local': 'ContactPoint.value',
  'cqf-citation': 'Resource',
  'cqf-qualityOfEvidence cqf-strengthOfRecommendation': 'PlanDefinition.action',
  'elementdefinition-bindingName': 'OperationDefinition.parameter.binding',
  'event-basedOn': `ChargeItem ClinicalImpression Composition Consent Coverage EpisodeOfCare ExplanationOfBenefit
    FamilyMemberHistory ImmunizationEvaluation MedicationStatement PaymentNotice PaymentReconciliation`,
  'event-location': 'DocumentReference MedicationDispense MedicationAdministration',
  'event-performerFunction': 'DocumentReference.author',
  'event-statusReason': 'DocumentReference',
  'flag-detail': 'Media',
  'goal-relationship': 'PlanDefinition.goal',
  language: 'string',
  'operationdefinition-allowed-type': 'OperationDefinition.resource',
  'patient-birthTime': 'Person.birthDate RelatedPerson.birthDate Practitioner.birthDate',
  'patient-citizenship patient-nationality': 'RelatedPerson Person',
  'patient-disability': 'RelatedPerson Person Practitioner',
  'patient-interpreterRequired': 'RelatedPerson Encounter Practitioner Appointment ServiceRequest',
  'patient-preferenceType': 'RelatedPerson.communication.preferred',
  'patient-proficiency': 'RelatedPerson.communication Practitioner.communication',
  'procedure-approachBodyStructure': 'Specimen.collection',
  'quantity-precision': 'Quantity',
  [`questionnaire-baseType questionnaire-choiceOrientation questionnaire-constraint questionnaire-displayCategory
    questionnaire-hidden questionnaire-itemControl questionnaire-referenceFilter questionnaire-referenceProfile
    questionnaire-referenceResource questionnaire-signatureRequired questionnaire-sliderStepValue
    questionnaire-supportLink questionnaire-unit questionnaire-unitOption questionnaire-unitValueSet
    questionnaire-usageMode`]: 'ElementDefinition',
  'regex structuredefinition-fhir-type': 'ElementDefinition.type',
  'request-doNotPerform': 'Task',
  'request-insurance request-relevantHistory': 'CarePlan',
  'request-replaces': 'SupplyRequest Task',
  'resource-approvalDate resource-effectivePeriod resource-lastReviewDate': 'Group',
  'structuredefinition-normative-version': 'CanonicalResource ElementDefinition',
  'valueset-supplement': 'ValueSet.compose.include',
  variable:
    'PlanDefinition PlanDefinition.action RequestGroup RequestGroup.action ActivityDefinition Measure Measure.*',
  'workflow-episodeOfCare': `Appointment Basic ChargeItem Composition Consent DetectedIssue DocumentReference
    EnrollmentRequest EnrollmentResponse FamilyMemberHistory Flag Goal ImagingStudy Immunization ImmunizationEvaluation
    ImmunizationRecommendation Invoice List MeasureReport MedicationAdministration MedicationDispense MedicationRequest
    MedicationStatement MolecularSequence RequestGroup ResearchSubject RiskAssessment SupplyDelivery SupplyRequest
    VisionPrescription`,
  'workflow-relatedArtifact': 'ConceptMap Observation.component',
  'workflow-researchStudy': 'DocumentReference ServiceRequest ObservationDefinition',
  'workflow-supportingInfo': 'DocumentReference Encounter',
};

/** By the extension's URL. */
export const FURTHER_PLACES: ReadonlyMap<string, readonly string[]> = new Map(
  Object.entries(BY_IDS).flatMap(([ids, places]) => ids.split(/\s+/).map((id) => [CORE + id, places.split(/\s+/)])),
);
